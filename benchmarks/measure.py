"""What the benchmarks share: timing, memory, real data, and the table of results."""

import contextlib
import io
import os
import re
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from postforecasts.cli import main
from postforecasts.core.formatting import aligned

FOLDER = Path(__file__).parent
# A child inherits its parent's peak in getrusage, so it reports Linux's own count as it exits.
REPORT_PEAK = (
    "import atexit, sys; atexit.register(lambda: print(open('/proc/self/status').read(), file=sys.stderr))\n"
)


class Usage(NamedTuple):
    seconds: float
    peak: float  # of memory, in GB


def seconds(work, repeats=3):
    """The best of a few runs, after one to warm up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_new_process(code, **environment):
    """The time and the memory that some Python code uses. Needs Linux."""
    arguments = [sys.executable, "-c", REPORT_PEAK + code]
    start = time.perf_counter()
    result = subprocess.run(
        arguments, cwd=FOLDER, env=os.environ | environment, capture_output=True, text=True
    )
    taken = time.perf_counter() - start
    if result.returncode:
        sys.exit(result.stderr)
    kibibytes = int(re.search(r"VmHWM:\s*(\d+)", result.stderr)[1])
    return Usage(taken, kibibytes * 1024 / 1e9)


def command(*arguments, **environment):
    """The time and the memory that a command of the package uses, imports included."""
    words = [str(argument) for argument in arguments]
    return in_new_process(f"from postforecasts.cli import main; main({words})", **environment)


def quietly(*arguments):
    """A command in this process, so that its time leaves out the imports."""
    output = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stopped:
            assert not stopped.code, output.getvalue()


def unpack(archive, folder):
    """Unpack an archive, and return the one folder that it holds."""
    with tarfile.open(archive) as members:
        members.extractall(folder, filter="data")
    return next(path for path in Path(folder).iterdir() if path.is_dir())


class Results:
    """Measurements beside their targets. Each is announced as it is made, and ``show`` prints the table."""

    def __init__(self):
        self.rows = []

    def add(self, work, value, at_most=None, at_least=None, detail=""):
        target = ""
        verdict = ""
        if at_most is not None:
            target = f"≤ {at_most}"
            verdict = "met" if value <= at_most else "MISSED"
        if at_least is not None:
            target = f"≥ {at_least}"
            verdict = "met" if value >= at_least else "MISSED"
        shown = rounded(value)
        self.rows.append({"measure": work, "value": shown, "target": target, "": verdict, "detail": detail})
        print(f"{work}: {shown}", file=sys.stderr)

    def show(self):
        print(aligned(pd.DataFrame(self.rows)))


def rounded(value):
    if value >= 100:
        return f"{value:,.0f}"
    if value >= 2:
        return f"{value:.1f}"
    return f"{value:.3f}"
