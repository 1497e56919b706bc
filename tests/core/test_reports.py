"""The look-up of an outcome as of a day, against a search through every report."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import postforecasts as pf
from postforecasts.core.reports import Reports

# A place, a day, the day of publication, and a value.
REPORT = st.tuples(st.integers(0, 2), st.integers(-2, 2), st.integers(3, 6), st.integers(0, 3))
LOGS = st.lists(REPORT, min_size=1, max_size=12, unique_by=lambda report: report[:3])


def stood(log, date):
    """The value of each outcome on the date."""
    values = {}
    for place, day, published, value in sorted(log, key=lambda report: report[2]):
        if published <= date:
            values[place, day] = value
    return values


@given(LOGS, st.integers(2, 7))
def test_the_last_report_published_stands(log, date):
    places, days, published, values = np.array(log).T
    reports = Reports.of(places, days, published, values.astype(float))
    outcomes = [(place, day) for place in range(4) for day in range(-3, 4)]
    expected = [stood(log, date).get(outcome, np.nan) for outcome in outcomes]
    np.testing.assert_array_equal(reports.as_of(*np.array(outcomes).T, date), expected)


@settings(max_examples=25)
@given(LOGS, st.integers(2, 7))
def test_a_table_of_versions_is_read_likewise(log, date):
    versions = pd.DataFrame(log, columns=["location", "target_end_date", "as_of", "true_value"])
    found = pf.outcomes_as_of(versions, date).set_index(["location", "target_end_date"])
    assert found.true_value.to_dict() == stood(log, date)
