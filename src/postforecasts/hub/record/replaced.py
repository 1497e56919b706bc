"""Nothing of anyone else's is lost when an ensemble is written into a hub."""

import hashlib
from pathlib import Path

from postforecasts.core.errors import PostforecastsError, some
from postforecasts.hub.findings import Findings
from postforecasts.hub.locate.folders import CONFIG_FOLDER, METADATA_FOLDER, absolute, enclosing_hub, has_any
from postforecasts.hub.messages import Kind
from postforecasts.hub.record.folder import Record
from postforecasts.hub.write.files import Writing


def keep_what_is_replaced(
    writing: Writing, model: str, in_hub: list[Path], record: Record | None, findings: Findings
) -> bool:
    """Copy to the record each file of a hub that is about to change and is not ours. Returns whether there is one.

    ``in_hub`` are the files under that model's name in the hub that was read.
    """
    ours = record.digests(model) if record else set()
    foreign = []
    for path, digest in writing.digests.items():
        if path.exists() and _lies_in_a_hub(path, in_hub):
            present = hashlib.sha256(path.read_bytes()).hexdigest()
            if present != digest and present not in ours:
                foreign.append(path)
    if not foreign:
        return False
    if record is None:
        problem = f"Writing {model} would replace files that may be someone else's ({some(foreign, 3)})."
        remedy = "Choose another --name or --out, or give --record a writable folder to copy them to."
        unusable = findings.report(Kind.RECORD_UNUSABLE).notes
        raise PostforecastsError("\n".join([f"{problem} {remedy} Nothing was written.", *unusable]))
    for path in foreign:
        record.stage_copy(model, path, writing.stack)
    findings.add(Kind.REPLACED, *(path.name for path in foreign), folder=record.place_of_copies(model))
    return True


def _lies_in_a_hub(path: Path, in_hub: list[Path]) -> bool:
    """A folder that holds only results has a hub's layout too, but no configuration or metadata."""
    if any(path.samefile(file) for file in in_hub):
        return True
    root = enclosing_hub(absolute(path))
    if root is not None and has_any(root, CONFIG_FOLDER, METADATA_FOLDER):
        return True
    return any(path.parent.glob("metadata-*"))  # where the older hubs keep them
