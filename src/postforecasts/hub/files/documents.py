"""JSON and YAML files."""

import json
import re
from contextlib import suppress
from typing import Any

from postforecasts.hub.files.encodings import to_utf8
from postforecasts.hub.files.sources import FileError, Source, file_error

_TEXT_OR_COMMENT = re.compile(r'"(?:[^"\\\n]|\\.)*"|(//[^\n]*|/\*.*?(?:\*/|\Z))', re.DOTALL)


def read_document(source: Source) -> tuple[Any, int | None]:
    """The contents, and the line of the first comment in JSON. In YAML every value is text, and no tag is run."""
    data, _ = to_utf8(source.name, source.read(), "cp1252")
    text = data.decode()
    try:
        if source.relative.suffix == ".json":
            return _json(text)
        return _yaml(source.name, text), None
    except json.JSONDecodeError as error:
        place = f"{source.name}, line {error.lineno}, column {error.colno}"
        reason = error.msg.lower().removesuffix(" at")
        raise FileError(f"{place}: it is not valid JSON ({reason}). Repair it.", [source.name]) from None
    except RecursionError:
        raise file_error(source.name, "it is nested too deeply. Repair it.") from None


def _json(text: str) -> tuple[Any, int | None]:
    with suppress(json.JSONDecodeError):  # few files have comments, and the search for them is slow
        return json.loads(text), None
    lines = []

    def without_comment(match: re.Match[str]) -> str:
        """Spaces take its place, so that an error still names the right line and column."""
        if match[1] is None:
            return match[0]
        lines.append(text.count("\n", 0, match.start()) + 1)
        return re.sub(r"[^\n]", " ", match[0])

    document = json.loads(_TEXT_OR_COMMENT.sub(without_comment, text))
    return document, min(lines, default=None)


def _yaml(name: str, text: str) -> Any:
    import yaml

    try:
        return yaml.load(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        rows = [mark.line + 1] if mark else []
        raise file_error(name, "it is not valid YAML. Repair it.", rows) from None
