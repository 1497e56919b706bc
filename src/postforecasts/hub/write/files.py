"""Checking new files by the hub's rules, and writing all of them or none."""

from collections.abc import Callable, Iterator, Sequence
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
    files, rounds = [], rules.config.tasks.rounds
    for number, own in rows.groupby("_file", sort=False):
        file, names_models = partition.files[number], partition.model is None
        original, round = open_sheet(file.source, rules, folders=False), file.round_and_model(rounds)[0]
        name = out.name if is_table(out.name) else file.source.relative.name
        sheet = edited(original, own, rules, names_models, findings)
        if found := faults(typed_for(name, sheet, rules), rules.config, round):
            before = edited(original, own.assign(adjusted=own["prediction"]), rules, names_models, Findings())
            _refuse_new(file, found, faults(typed_for(name, before, rules), rules.config, round))
        _warn(file.source.name, found, findings)
        dates = [str(day)[:10] for day in own["forecast_date"].unique()]
        round = round or (dates[0] if len(dates) == 1 and dates[0] in rounds else None)
        model = own["model"].iloc[0] if own["model"].nunique() == 1 else None
        files.append(NewFile(file.source.relative, sheet, model, round))
    return files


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
    all_parquet = {file.source.relative.suffix for file in inventory.record} == {".parquet"}
    formats = accepted_formats(rules.config, round) or ["parquet" if all_parquet else "csv"]
    path = PurePosixPath(
        inventory.folder, model, f"{round}-{model}.{'csv' if 'csv' in formats else formats[0]}"
    )
    sheet = sheet_of(rows, path.name, round, rules, inventory.folder in FORECAST_FOLDERS[1:], tasks)
    _warn(path.name, faults(sheet, rules.config, round), findings)
    return NewFile(path, sheet, model, round)


def _refuse_new(file: ForecastFile, found: Faults, before: Faults) -> None:
    if new := [fault for fault in found if fault not in before]:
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
    written: list[Path] = field(default_factory=list)

    def __post_init__(self) -> None:
        config = self.rules.config
        require(not config.broken_tasks, f"{config.broken_tasks} Without it, a submission cannot be checked.")
        if config.no_populations:
            self.findings.add(Kind.NO_POPULATIONS, reason=config.no_populations)
        self.is_file = is_table(self.path.name) and not self.path.is_dir()
        self.inputs, self.record = Inputs(self.inventory.paths), self.inventory.by_model(config.tasks.rounds)
        if self.is_file:
            self.inputs.refuse(self.path)
        problem = f"{self.path} is a file. Name a folder, or a .csv, .parquet or .xlsx file."
        require(self.is_file or not self.path.is_file(), problem)

    @contextmanager
    def opened(self) -> Iterator[Callable[[NewFile], None]]:
        """Yield a function that adds a file. They appear only once the block has ended well."""
        held: list[NewFile] = []
        with ExitStack() as stack:
            yield (
                held.append if self.is_file else lambda file: self._write(self.path / file.path, file, stack)
            )
            if len(held) == 1:
                self._write(self.path, held[0], stack)
            elif held:
                whole = joined([(file.model, file.sheet) for file in held])
                self._write(self.path, NewFile(PurePosixPath(), whole, None, None), stack)

    def _write(self, path: Path, file: NewFile, stack: ExitStack) -> None:
        path, config = self._one_a_round(path, file), self.rules.config
        self.inputs.refuse(path)
        data = sheet_bytes(typed_for(path.name, file.sheet, self.rules), path.name)
        stack.enter_context(replacing(path)).write_bytes(data)
        self.written.append(path)
        found = faults_of_name(absolute(path), file.round, file.model, self.inventory.folder, config)
        _warn(str(path), {fault: [] for fault in found}, self.findings)
        if file.model and self.inventory.metadata and file.model not in self.inventory.metadata:
            self.findings.add(Kind.NO_METADATA, file.model)

    def _one_a_round(self, path: Path, file: NewFile) -> Path:
        """Where to write, so that the hub does not end with this round in two formats."""
        rounds, own = self.rules.config.tasks.rounds, self.record.get(file.model or "", [])
        copies = [one.source for one in own if file.round and one.round_and_model(rounds)[0] == file.round]
        for copy in [copy for copy in copies if copy.relative.name != path.name]:
            if copy.path and path.parent.exists() and copy.path.parent.samefile(path.parent):
                problem = f"{path} would lie beside {copy.name}, and a hub takes one file a round."
                require(
                    not self.is_file and len(copies) == 1, f"{problem} Write elsewhere, or remove that file."
                )
                path = path.with_name(copy.relative.name)
                self.findings.add(Kind.IN_PLACE_OF_COPY, file=path.name)
            elif stem_of(path.name) == f"{file.round}-{file.model}":
                self.findings.add(Kind.SECOND_FILE, copy.name, file=path.name)
        return path
