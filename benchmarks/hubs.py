"""`compare` against `score` on the three current hubs, unpacked."""

import tempfile
from functools import partial
from pathlib import Path

from measure import Results, command, quietly, seconds, unpack

import postforecasts as pf
from postforecasts.datasets.current import CURRENT_HUBS
from postforecasts.datasets.study import dataset_files

ELEVEN = ",".join(name for name in pf.available_methods() if name not in ("pit", "pretrained", "guarded"))

results = Results()


def add_times(hub, folder):
    scoring = seconds(partial(quietly, "score", folder), repeats=2)

    def add(work, flags, at_most):
        comparing = seconds(partial(quietly, "compare", folder, *flags), repeats=2)
        detail = f"{comparing:.1f} s / {scoring:.1f} s"
        results.add(f"{hub.title}: {work} / score", comparing / scoring, at_most, detail=detail)

    add("eleven methods, final outcomes", ["--method", ELEVEN, "--outcomes", "final"], at_most=2.5)
    add("every method, as reported", [], at_most=5)


def add_memory(hub, folder):
    one_model = command("compare", folder, "--model", hub.ensemble)
    all_models = command("compare", folder)
    results.add(f"{hub.title}: compare, peak GB", all_models.peak, detail=f"one model {one_model.peak:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for name, hub in CURRENT_HUBS.items():
            folder = unpack(dataset_files(name)[0], Path(scratch, name))
            add_times(hub, folder)
            add_memory(hub, folder)
    results.show()
