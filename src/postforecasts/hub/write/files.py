"""Checking new files by the hub's rules, and writing all of them or none."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import pandas as pd

from postforecasts.core.errors import PostforecastsError, require, some
from postforecasts.hub.check.submission import Faults, accepted_formats, faults, faults_of_name
from postforecasts.hub.configure.rules import Rules
from postforecasts.hub.files.sheet import Sheet
from postforecasts.hub.files.sources import file_error, is_table, place_of, stem_of
from postforecasts.hub.files.writing import Inputs, replacing, sheet_bytes
from postforecasts.hub.findings import Findings
from postforecasts.hub.locate.folders import FORECAST_FOLDERS, absolute
from postforecasts.hub.locate.inventory import ForecastFile, Inventory, is_model_name
from postforecasts.hub.messages import Kind
from postforecasts.hub.read.partitions import Partition
from postforecasts.hub.read.rows import open_sheet
from postforecasts.hub.write.sheets import edited, joined, sheet_of, typed_for


@dataclass(frozen=True)
class NewFile:
    path: PurePosixPath  # within the hub
    sheet: Sheet
    model: str | None  # if it holds just one
    round: str | None


def adjusted_files(
    rows: pd.DataFrame, partition: Partition, rules: Rules, out: Path, findings: Findings
) -> list[NewFile]:
    """The partition's files with each row's ``adjusted`` value. A fault that one came with is a warning."""
    rounds = rules.config.tasks.rounds
    files = []
    for number, own in rows.groupby("_file", sort=False):
        file = partition.files[number]
        round, _ = file.round_and_model(rounds)
        name = out.name if is_table(out.name) else file.source.relative.name
        sheet = _adjusted_sheet(file, own, partition.model is None, name, round, rules, findings)

        dates = [str(day)[:10] for day in own["forecast_date"].unique()]
        if not round and len(dates) == 1 and dates[0] in rounds:
            round = dates[0]
        model = own["model"].iloc[0] if own["model"].nunique() == 1 else None
        files.append(NewFile(file.source.relative, sheet, model, round))
    return files


def _adjusted_sheet(
    file: ForecastFile,
    rows: pd.DataFrame,
    names_models: bool,
    new_name: str,
    round: str | None,
    rules: Rules,
    findings: Findings,
) -> Sheet:
    original = open_sheet(file.source, rules, folders=False)
    sheet = edited(original, rows, rules, names_models, findings)
    found = faults(typed_for(new_name, sheet, rules), rules.config, round)
    if found:
        before = edited(original, rows.assign(adjusted=rows["prediction"]), rules, names_models, Findings())
        _refuse_new(file, found, faults(typed_for(new_name, before, rules), rules.config, round))
    _warn(file.source.name, found, findings)
    return sheet


def new_file(
    rows: pd.DataFrame,
    model: str,
    inventory: Inventory,
    rules: Rules,
    findings: Findings,
    round: str | None = None,
    tasks: Sequence[str] = (),
) -> NewFile:
    """One round of the long table as the file of a ``model`` that need not be in the hub yet.

    A ``round`` needs naming only if it is no date, and ``tasks`` are the further columns that tell forecasts apart.
    """
    require(is_model_name(model), f"{model!r} cannot name a folder. Name the model like team-model.")
    round = round or str(rows["forecast_date"].max())[:10]
    all_parquet = {file.source.relative.suffix for file in inventory.submitted} == {".parquet"}
    formats = accepted_formats(rules.config, round) or ["parquet" if all_parquet else "csv"]
    suffix = "csv" if "csv" in formats else formats[0]
    path = PurePosixPath(inventory.folder, model, f"{round}-{model}.{suffix}")
    is_older_hub = inventory.folder in FORECAST_FOLDERS[1:]
    sheet = sheet_of(rows, path.name, round, rules, is_older_hub, tasks)
    _warn(path.name, faults(sheet, rules.config, round), findings)
    return NewFile(path, sheet, model, round)


def _refuse_new(file: ForecastFile, found: Faults, before: Faults) -> None:
    new = [fault for fault in found if fault not in before]
    if new:
        problem = f"once adjusted it would break the hub's rules: {some(new)}. Nothing was written."
        remedy = "Drop any --no-whole or filter on levels, or try another method."
        raise PostforecastsError(f"{file_error(file.source.name, problem, found[new[0]])} {remedy}")


def _warn(name: str, found: Faults, findings: Findings) -> None:
    for fault, lines in found.items():
        findings.add(Kind.REFUSED, place_of(name, sorted(set(lines))), fault=fault)


@dataclass
class Output:
    """A file, which gets all that is added, or a folder, which gets the hub's layout."""

    path: Path
    inventory: Inventory
    rules: Rules
    findings: Findings

    def __post_init__(self) -> None:
        """What can be refused is refused now, before any work is done."""
        config = self.rules.config
        require(not config.broken_tasks, f"{config.broken_tasks} Without it, a submission cannot be checked.")
        if config.no_populations:
            self.findings.add(Kind.NO_POPULATIONS, reason=config.no_populations)
        self.is_file = is_table(self.path.name) and not self.path.is_dir()
        self.inputs = Inputs(self.inventory.paths)
        self.in_hub = self.inventory.by_model(config.tasks.rounds)
        if self.is_file:
            self.inputs.refuse(self.path)
        problem = f"{self.path} is a file. Name a folder, or a .csv, .parquet or .xlsx file."
        require(self.is_file or not self.path.is_file(), problem)

    @contextmanager
    def opened(self) -> Iterator["Writing"]:
        """Files appear only once the block has ended well."""
        with ExitStack() as stack:
            writing = Writing(self, stack)
            yield writing
            writing.finish()

    def stage(self, path: Path, file: NewFile, stack: ExitStack) -> tuple[Path, str]:
        """Write a file that takes its place once the stack closes well. Returns that place, and its SHA-256."""
        path = self._one_a_round(path, file)
        self.inputs.refuse(path)
        require(not path.is_dir(), f"{path} is a folder, where a file is to be written. Nothing was written.")
        data = sheet_bytes(typed_for(path.name, file.sheet, self.rules), path.name)
        stack.enter_context(replacing(path)).write_bytes(data)

        found = faults_of_name(
            absolute(path), file.round, file.model, self.inventory.folder, self.rules.config
        )
        _warn(str(path), {fault: [] for fault in found}, self.findings)
        if file.model and self.inventory.metadata and file.model not in self.inventory.metadata:
            self.findings.add(Kind.NO_METADATA, file.model)
        return path, hashlib.sha256(data).hexdigest()

    def _one_a_round(self, path: Path, file: NewFile) -> Path:
        """Where to write, so that the hub does not end with this round in two formats."""
        if not file.round:
            return path
        rounds = self.rules.config.tasks.rounds
        of_model = self.in_hub.get(file.model or "", [])
        copies = [one.source for one in of_model if one.round_and_model(rounds)[0] == file.round]
        named_otherwise = [copy for copy in copies if copy.relative.name != path.name]
        for copy in named_otherwise:
            if copy.path and path.parent.exists() and copy.path.parent.samefile(path.parent):
                problem = f"{path} would lie beside {copy.name}, and a hub takes one file a round."
                can_take_its_place = not self.is_file and len(copies) == 1
                require(can_take_its_place, f"{problem} Write elsewhere, or remove that file.")
                path = path.with_name(copy.relative.name)
                self.findings.add(Kind.IN_PLACE_OF_COPY, file=path.name)
            elif stem_of(path.name) == f"{file.round}-{file.model}":
                self.findings.add(Kind.SECOND_FILE, copy.name, file=path.name)
        return path


@dataclass
class Writing:
    """An output that is being written. What is put on the ``stack`` after :meth:`finish` takes its place first."""

    output: Output
    stack: ExitStack
    digests: dict[Path, str] = field(default_factory=dict)  # of the files written
    _held: list[NewFile] = field(default_factory=list)

    def add(self, file: NewFile) -> None:
        if self.output.is_file:
            self._held.append(file)
        else:
            self._stage(self.output.path / file.path, file)

    def finish(self) -> None:
        """Nothing more will be added, so an output that is one file can be put together."""
        if not self._held:
            return
        whole = self._held[0]
        if len(self._held) > 1:
            sheet = joined([(file.model, file.sheet) for file in self._held])
            whole = NewFile(PurePosixPath(), sheet, None, None)
        self._stage(self.output.path, whole)
        self._held.clear()

    def _stage(self, wanted: Path, file: NewFile) -> None:
        path, digest = self.output.stage(wanted, file, self.stack)
        self.digests[path] = digest
