"""How a reader's notebook gets the package: from the book's repository if that is known, or else from a wheel."""

import base64
import hashlib
import re
import zipfile
from dataclasses import dataclass
from importlib.metadata import distribution, version
from pathlib import Path

from postforecasts.core.errors import PostforecastsError
from postforecasts.datasets.project import PACKAGE, project_root

#: The branch to which the Pages workflow pushes the notebooks. Colab opens only notebooks that are on GitHub.
BRANCH = "launch"


@dataclass(frozen=True)
class Repository:
    """A repository on GitHub, and the commit that the book is built from."""

    name: str
    commit: str = "HEAD"

    @classmethod
    def parse(cls, text: str, commit: str | None) -> "Repository":
        found = re.fullmatch(r"(?:https://github\.com/)?([\w-]+/[\w.-]+?)(?:\.git|/)?", text, re.ASCII)
        if not found:
            raise PostforecastsError(f"--repository needs OWNER/NAME on GitHub, not {text!r}.")
        if commit and commit.isalnum():
            return cls(found[1], commit)
        return cls(found[1])

    @property
    def requirement(self) -> str:
        return f"postforecasts @ https://github.com/{self.name}/archive/{self.commit}.zip"

    def services(self, notebook: str) -> dict[str, str]:
        return {
            "Binder": f"https://mybinder.org/v2/gh/{self.name}/{BRANCH}?urlpath=lab/tree/{notebook}",
            "Colab": f"https://colab.research.google.com/github/{self.name}/blob/{BRANCH}/{notebook}",
        }

    def write_environment(self, folder: Path) -> None:
        """What Binder reads on the branch."""
        (folder / "requirements.txt").write_text(self.requirement + "\n", encoding="utf-8")
        (folder / "runtime.txt").write_text("python-3.11\n", encoding="utf-8")


def wheel_name() -> str:
    return f"postforecasts-{version('postforecasts')}-py3-none-any.whl"


def write_wheel(folder: Path) -> None:
    """Pack the package that is running. A build tool would need the checkout, and a network for its back end."""
    root = project_root()
    files = _tree(PACKAGE, "postforecasts")
    for name in ("data", "book", "notebooks"):
        files |= _tree(root / name, f"postforecasts/_project/{name}")
    for name in ("_config.yml", "_toc.yml"):
        files[f"postforecasts/_project/{name}"] = (root / name).read_bytes()

    installed = distribution("postforecasts")
    about = f"postforecasts-{installed.version}.dist-info"
    for name in ("METADATA", "WHEEL", "entry_points.txt", "licenses/LICENSE"):
        files[f"{about}/{name}"] = (installed.read_text(name) or "").encode()
    record = [_record_line(name, content) for name, content in files.items()]
    files[f"{about}/RECORD"] = "".join([*record, f"{about}/RECORD,,\n"]).encode()

    with zipfile.ZipFile(folder / wheel_name(), "w", zipfile.ZIP_DEFLATED) as wheel:
        for name, content in files.items():
            wheel.writestr(name, content)


def _tree(folder: Path, top: str) -> dict[str, bytes]:
    """A folder's files by their names in the wheel, without hidden files, caches and notebooks."""
    files = {}
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder).as_posix()
        if path.is_file() and not re.search(r"(^|/)\.|__pycache__|\.ipynb$", name):
            files[f"{top}/{name}"] = path.read_bytes()
    return files


def _record_line(name: str, content: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
    return f"{name},sha256={digest},{len(content)}\n"
