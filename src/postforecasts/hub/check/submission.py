"""What a hub would refuse in a file of forecasts, after the documentation of hubValidations."""

from pathlib import Path

from postforecasts.core.errors import some
from postforecasts.hub.check.task_rows import Faults, RowCheck
from postforecasts.hub.configure.config import Config
from postforecasts.hub.configure.tasks import ISO_DATE
from postforecasts.hub.files.sheet import Sheet
from postforecasts.hub.files.sources import stem_of


def accepted_formats(config: Config, round: str | None) -> list[str]:
    """A round may accept others than the hub."""
    formats = []
    for task in config.tasks.of_round(round):
        formats += task.formats or config.formats
    return list(dict.fromkeys(formats or config.formats))


def faults_of_name(
    path: Path, round: str | None, model: str | None, folder: str, config: Config
) -> list[str]:
    """Outside a ``folder`` of forecasts any name will do, unless it starts with another round."""
    found = []
    accepted = accepted_formats(config, round)
    suffix = path.suffix.lower().removeprefix(".")
    if accepted and suffix not in accepted:
        found.append(f"this round accepts only {' or '.join(accepted)} files, not {suffix}")
    if model and config.tasks.all:
        in_folder = any(parent.match(folder) for parent in path.parents[:2])
        misdated = round and ISO_DATE.match(path.name) and not path.name.startswith(round)
        if (in_folder or misdated) and stem_of(path.name) != f"{round}-{model}":
            found.append(f"its name must be {round or 'ROUND'}-{model}.{suffix}")
        if in_folder and path.parent.name != model:
            found.append(f"it must lie in the folder {model}")
    return found


def faults(sheet: Sheet, config: Config, round: str | None) -> Faults:
    """Those of the columns, and then of the rows. ``round`` is what the file's name says, if anything."""
    tasks = config.tasks.of_round(round)
    if not tasks:
        return {}
    kind_column, id_column = _output_columns(sheet.header)
    task_columns = [column for task in tasks for column in task.values]
    wanted = dict.fromkeys([*task_columns, kind_column, id_column, "value"])
    missing = [column for column in wanted if column not in sheet.header]
    if missing:
        return {f"there is no column {some(missing)}": []}

    found: Faults = {}
    extra = [column for column in sheet.header if column not in wanted and column.strip()]
    if extra:
        found[f"the hub has no column {some(extra)}"] = []
    if not all(column.strip() for column in sheet.header):
        found["a column has no name (row numbers, perhaps)"] = []
    if sheet.delimiter != ",":
        found["the fields are not separated by commas"] = []
    return found | RowCheck(sheet, config, tasks, extra, kind_column, id_column).run(round)


def _output_columns(header: list[str]) -> tuple[str, str]:
    """Those of the output type and of its id, which the first versions of the schema named otherwise."""
    if "type_id" not in header:
        return "output_type", "output_type_id"
    if "type" in header:
        return "type", "type_id"
    return "output_type", "type_id"
