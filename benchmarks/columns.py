"""Whether it pays to look only once at a chunk of text that stacked results repeat (see core/columns.py)."""

from unittest import mock

import workloads
from measure import Results, seconds

import postforecasts as pf
from postforecasts.core import columns


def without_the_memo(work):
    """The seconds that the work takes when no chunk is recognised as one that was seen before."""
    with mock.patch.object(columns, "_memory_of", lambda chunk: object()):
        return seconds(work)


if __name__ == "__main__":
    results = Results()
    hub = pf.load_hub()
    stacked = pf.collect_predictions(pf.update_predictions(hub, cv_init_training=0.5))
    for name, work in [
        ("Scoring stacked results", lambda: pf.score(stacked)),
        ("Six methods through long tables", lambda: workloads.study(hub)),
    ]:
        plain = without_the_memo(work)
        ours = seconds(work)
        detail = f"{plain:.2f} s / {ours:.2f} s"
        results.add(f"{name}, without the memo / with it", plain / ours, at_least=1.05, detail=detail)
    results.show()
