"""Staging the pages, running Jupyter Book, and putting the result in place."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from postforecasts.core.errors import require
from postforecasts.hub.files.writing import is_new_or_empty
from postforecasts.plots.embedding import chart_script, chart_style

MANIFEST = ".postforecasts-book"
SIMULATED = "SIMULATED DATA. The models, places and results in this build are made up."


def configuration(source: Path) -> dict:
    return yaml.safe_load((source / "_config.yml").read_text(encoding="utf-8"))


def stage(source: Path, folder: Path, simulated: bool) -> None:
    shutil.copytree(
        source / "book", folder / "book", ignore=shutil.ignore_patterns("*.py", "*.ipynb", ".*", "__*")
    )
    shutil.copyfile(source / "_toc.yml", folder / "_toc.yml")
    (folder / "notebooks").mkdir()
    config = configuration(source)
    if simulated:
        config["sphinx"]["config"]["html_theme_options"]["announcement"] = SIMULATED
    (folder / "_config.yml").write_text(yaml.safe_dump(config), encoding="utf-8")
    static = folder / "_static"  # Jupyter Book links what it finds here
    (folder / "book" / "_static").rename(static)
    (static / "charts.js").write_text(chart_script(), encoding="utf-8")
    (static / "charts.css").write_text(chart_style(), encoding="utf-8")


def render(folder: Path) -> Path:
    sphinx("jupyter_book.cli.main", ["build", str(folder)], folder, "Jupyter Book failed:")
    site = folder / "_build" / "html"
    (site / ".nojekyll").touch()  # GitHub Pages would otherwise hide _static
    return site


def sphinx(program: str, arguments: list[str], folder: Path, failure: str) -> None:
    """Run the ``main`` of Sphinx or of Jupyter Book. Any warning, such as a broken reference, fails the build."""
    # Sphinx loads a page afresh for each reference to it, and would spend a third of its time collecting garbage.
    code = (
        f"import gc, sys; gc.set_threshold(300_000); from {program} import main; sys.exit(main(sys.argv[1:]))"
    )
    command = [sys.executable, "-c", code, *arguments, "-W", "-n", "--keep-going", "-q"]
    result = subprocess.run(command, capture_output=True, text=True, errors="replace", cwd=folder)
    uncoloured = re.sub(r"\x1b\[[\d;]*m", "", result.stdout + result.stderr)
    lines = uncoloured.replace(f"{folder}/", "").splitlines()
    problems = [line for line in lines if "WARNING" in line or "ERROR" in line] or lines[-30:]
    require(result.returncode == 0, "\n".join([failure, *problems]))


def check_destination(out: Path) -> None:
    ours = (out / MANIFEST).is_file() or is_new_or_empty(out)
    require(ours, f"{out} holds something other than a built book. Give --out a new or empty folder.")


def publish(site: Path, out: Path) -> None:
    """Swap the new book in by renaming. Files that someone else put beside the old one are kept."""
    out = out.resolve()
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".book-", dir=out.parent) as folder:
        new = Path(folder, "new")
        old = Path(folder, "old")
        shutil.copytree(site, new)
        (new / MANIFEST).write_text(json.dumps(_files(new)), encoding="utf-8")
        _copy_foreign_files(out, new)
        try:
            if out.exists():
                out.rename(old)
            new.rename(out)
        finally:
            if old.exists() and not out.exists():
                old.rename(out)


def _copy_foreign_files(old: Path, new: Path) -> None:
    """Those that no build wrote, such as a CNAME."""
    if not (old / MANIFEST).is_file():
        return
    built = json.loads((old / MANIFEST).read_text(encoding="utf-8"))
    for name in set(_files(old)) - {*built, *_files(new)}:
        (new / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(old / name, new / name, follow_symlinks=False)


def _files(folder: Path) -> list[str]:
    found = (path for path in folder.rglob("*") if path.is_symlink() or path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in found)
