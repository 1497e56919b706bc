"""Whether it pays to look only once at a chunk of text that stacked results repeat (see core/columns.py)."""

from unittest import mock

import workloads
from measure import Results
from timer import cpu_seconds

import postforecasts as pf
from postforecasts.core import columns

REPEATS = 5

results = Results()


def without_the_memo():
    """Within this, no chunk is recognised as one that was seen before."""
    return mock.patch.object(columns, "_memory_of", lambda chunk: object())


def add(name, work):
    work()  # to warm up
    with_memo = []
    without = []
    for _ in range(REPEATS):
        with_memo.append(cpu_seconds(work))
        with without_the_memo():
            without.append(cpu_seconds(work))
    ratio = min(without) / min(with_memo)
    detail = f"{min(without):.2f} s / {min(with_memo):.2f} s of CPU"
    results.add(f"{name}, without the memo / with it", ratio, at_least=1.05, detail=detail)


if __name__ == "__main__":
    hub = pf.load_hub()
    stacked = pf.collect_predictions(pf.update_predictions(hub, cv_init_training=0.5))
    add("Scoring stacked results", lambda: pf.score(stacked))
    add("Six methods through long tables", lambda: workloads.study(hub))
    results.show()
