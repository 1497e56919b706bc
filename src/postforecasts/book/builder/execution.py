"""Running a script with papermill, unless nothing that it depends on has changed."""

import hashlib
import json
import logging
import os
import tempfile
import uuid
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode

from postforecasts.book.builder.scripts import Script
from postforecasts.core.errors import PostforecastsError
from postforecasts.datasets.pinned import cache_folder
from postforecasts.datasets.project import PACKAGE, data_file
from postforecasts.hub.files.writing import replacing
from postforecasts.hub.locate.folders import enclosing_hub, walk

LIBRARIES = ("numpy", "pandas", "scipy", "numba", "nlopt", "pyarrow", "altair", "vl-convert-python")
RUNS_KEPT = 6  # per script, so that going back and forth between settings costs nothing


@dataclass(frozen=True)
class Run:
    script: Script
    data: str
    changed: dict[str, Any]

    @property
    def is_study(self) -> bool:
        return self.data == "real" and not self.changed

    @cached_property
    def stored(self) -> Path:
        """Named after the script, the package, the pinned data, the parameters and the files they name."""
        files = [_listing(Path(value)) for value in self.changed.values() if isinstance(value, str) and value]
        inputs = [self.script.path.read_text("utf-8"), _package_digest(), self.data, self.changed, files]
        key = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:20]
        return cache_folder() / "chapters" / self.script.name / f"{key}.ipynb"

    def earlier(self) -> NotebookNode | None:
        with suppress(OSError):
            os.utime(self.stored)  # so that it is kept the longest
        try:
            return nbformat.read(self.stored, as_version=4)
        except (OSError, ValueError):
            return None

    def execute(self) -> NotebookNode:
        stored = self.stored  # before the run can change the files that name it
        logging.getLogger("papermill").setLevel(logging.CRITICAL)
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "source.ipynb")
            result = Path(folder, "result.ipynb")
            nbformat.write(self.script.prepared(self.is_study), source)
            try:
                notebook = papermill.execute_notebook(
                    source,
                    result,
                    parameters={"data": self.data} | self.changed,
                    kernel_name="python3",
                    kernel_manager_class=_OwnPython,
                    extra_arguments=["--IPKernelApp.log_level=CRITICAL", "--HistoryManager.enabled=False"],
                    progress_bar=False,
                    request_save_on_cell_execute=False,
                )
            except (papermill.PapermillExecutionError, DeadKernelError) as error:
                raise PostforecastsError(self._failure(nbformat.read(result, as_version=4), error)) from None
        with suppress(OSError):  # a cache that is read-only only costs time
            _keep(notebook, stored)
        return notebook

    def _failure(self, notebook: NotebookNode, error: Any) -> str:
        started = [cell for cell in notebook.cells if cell.metadata.get("papermill", {}).get("start_time")]
        number = started[-1].metadata.get("number", 0) if started else 0
        code = self.script.notebook.cells[number - 1].source.splitlines()[:8] if number else []
        if isinstance(error, DeadKernelError):
            cause = "Python died, perhaps for lack of memory."
        else:
            cause = f"{error.ename}: {error.evalue or 'a claim in the text does not hold'}"
        heading = f"{self.script.path.name} failed in cell {number}:"
        return "\n".join([heading, *(f"    {line}" for line in code), cause])


class _OwnPython(AsyncKernelManager):
    """Ignores installed kernels, since one named python3 may belong to another environment."""

    def __init__(self, **settings: Any) -> None:
        if os.name == "posix":  # local sockets, since two kernels that start together can pick the same port
            settings |= {
                "transport": "ipc",
                "ip": str(Path(tempfile.gettempdir(), f"pf-{uuid.uuid4().hex[:12]}")),
            }
        super().__init__(**settings, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))


def _keep(notebook: NotebookNode, stored: Path) -> None:
    with replacing(stored) as temporary:
        nbformat.write(notebook, temporary)
    oldest_first = sorted(stored.parent.glob("*.ipynb"), key=lambda path: path.stat().st_mtime)
    for old in oldest_first[:-RUNS_KEPT]:
        old.unlink(missing_ok=True)


@cache
def _package_digest() -> str:
    irrelevant = {"_project", "__pycache__", "builder", "static"}
    files = [path for path in sorted(PACKAGE.rglob("*.*")) if path.is_file()]
    code = [path for path in files if irrelevant.isdisjoint(path.relative_to(PACKAGE).parts)]
    code.append(Path(__file__).with_name("scripts.py"))  # the one part of the builder that shapes a run
    data = sorted(data_file("").glob("*.*"))
    versions = " ".join(map(version, LIBRARIES)).encode()
    return hashlib.sha256(b"".join(path.read_bytes() for path in [*code, *data]) + versions).hexdigest()


def _listing(path: Path) -> list[tuple[str, int, int]]:
    """The size and time of each file at a path, or in the hub around it."""
    try:
        top = enclosing_hub(path.absolute()) or path.absolute()
        files = [Path(source.name) for source in walk(top, top.parent, top.parent)]
        return [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    except (OSError, ValueError):  # the value is no path
        return []
