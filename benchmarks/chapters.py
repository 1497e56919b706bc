"""The memory of each chapter, and the time of the whole book."""

import tempfile
from pathlib import Path

from measure import Results, command, in_new_process

from postforecasts.datasets.project import project_root

results = Results()


def whole_book(folder):
    build = ("book", "--data", "real", "--out", folder)
    afresh = command(*build, "--force")
    results.add("The book, all chapters, seconds", afresh.seconds, at_most=480)
    again = command(*build)
    results.add("The book, nothing changed, seconds", again.seconds)


def each_chapter():
    for script in sorted((project_root() / "notebooks").glob("*.py")):
        usage = in_new_process(f"import runpy; runpy.run_path({str(script)!r})")
        results.add(f"{script.stem}, peak GB", usage.peak, at_most=1.5, detail=f"{usage.seconds:.0f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        whole_book(Path(scratch, "book"))
    each_chapter()
    results.show()
