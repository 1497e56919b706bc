"""Where the hubs' validator is stricter than reading is."""

import numpy as np
import pyarrow as pa
import pytest
from typed_hubs import ROUNDS, WEEKS, round_of, task

from postforecasts.hub.check.submission import faults
from postforecasts.hub.configure.config import Config
from postforecasts.hub.configure.tasks import Tasks
from postforecasts.hub.files.sheet import Sheet

PMF = {"pmf": {"output_type_id": {"optional": ["up", "down"]}, "value": {}}}
SAMPLES = {"sample": {"output_type_id_params": {"type": "character"}, "value": {}}}


def faults_of(rows, levels=(0.5,), id_type="auto", outputs=None, places=("01",), place="01"):
    """`rows` has the output type, the id and the value of each row, as text."""
    entry = task("visits", {})
    entry["task_ids"]["location"]["optional"] = list(places)
    entry["output_type"]["quantile"]["output_type_id"] = {"optional": list(levels)}
    entry["output_type"] |= outputs or {}
    config = Config(Tasks.of({"rounds": [round_of(entry)], "output_type_id_datatype": id_type}))
    header = [*entry["task_ids"], "output_type", "output_type_id", "value"]
    lines = [(ROUNDS[0], "visits", "1", place, WEEKS[0], *row) for row in rows]
    columns = [pa.array(column) for column in zip(*lines, strict=True)]
    return faults(Sheet("f.csv", header, columns, np.arange(len(rows)) + 2), config, ROUNDS[0])


@pytest.mark.parametrize("hub", [{"id_type": "character"}, {"outputs": PMF}], ids=["stated", "derived"])
@pytest.mark.parametrize("level", ["0.500", ".5", "5e-1", " 0.5"])
def test_a_hub_whose_ids_are_text_wants_its_own_spelling(hub, level):
    fault = f"the hub compares output_type_id as text, and the file has {level!r} for '0.5'"
    assert faults_of([("quantile", level, "3")], **hub) == {fault: [2]}
    assert not faults_of([("quantile", "0.5", "3")], **hub)


def test_a_hub_whose_ids_are_numbers_takes_any_spelling():
    assert not faults_of([("quantile", "0.500", "3")])


def test_the_hubs_spelling_is_that_of_its_task_file():
    assert not faults_of([("quantile", "0.50", "3")], levels=["0.50"])
    assert "'0.5' for '0.50'" in str(faults_of([("quantile", "0.5", "3")], levels=["0.50"]))
    assert not faults_of([("quantile", "1e-04", "3")], levels=[0.0001], id_type="character")


def test_samples_may_have_any_id():
    assert not faults_of([("sample", "0.500", "3")], outputs=SAMPLES)


def test_a_code_that_became_a_float():
    found = faults_of([("quantile", "0.5", "3")], places=["US", "12"], place="12.0")
    assert list(found) == ["the hub compares location as text, and the file has '12.0' for '12'"]


@pytest.mark.parametrize(
    ("rest", "is_refused"),
    [("0.5", False), ("0.49999999", False), ("0.49999998", True), ("0.4999995", True), ("0.50000002", True)],
)
def test_how_closely_a_pmf_must_sum_to_one(rest, is_refused):
    found = faults_of([("pmf", "up", "0.5"), ("pmf", "down", rest)], outputs=PMF)
    assert ("a pmf does not sum to 1" in str(found)) == is_refused
