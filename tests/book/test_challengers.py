"""The guarded ensemble's rivals and variants, as chapter 10 scores them."""

import numpy as np
import pytest

from postforecasts.book import challengers
from postforecasts.ensembles.cube import weighted_median


def test_the_fast_weighted_medians_are_the_librarys():
    rng = np.random.default_rng(0)
    members = rng.normal(size=(50, 3, 6))
    members[rng.random(members.shape) < 0.4] = np.nan
    weightings = [np.ones(6), rng.random(6)]
    for weights, found in zip(weightings, challengers._weighted_medians(members, weightings), strict=True):
        shares = weights * ~np.isnan(members)
        shares /= shares.sum(axis=2, keepdims=True).clip(1e-9)
        np.testing.assert_array_equal(found, weighted_median(members, shares))


@pytest.fixture(scope="module")
def sums():
    def some(pretrained):
        every = challengers.lineup(pretrained)
        return {name: every[name] for name in ("Median", *challengers.STEPS[-2:])}

    return challengers.compare("simulated", ["us_covid_2025_26"], some)


def test_a_paired_change_is_the_geometric_mean_of_the_targets_ratios(sums):
    totals = sums.groupby(["method", "target_type"]).wis.sum()
    expected = np.exp(np.log(totals[challengers.GUARDED] / totals["Median"]).mean()) - 1
    changes = challengers.changes(sums, "Median").set_index(["data", "method", "limited"])
    found = changes.loc["All", challengers.GUARDED, True]
    assert found.relative_change == pytest.approx(expected)
    assert found.lower < expected < found.upper


def test_the_step_before_the_last_leaves_the_reference_out(sums):
    totals = sums.groupby("method").wis.sum()
    assert totals[challengers.STEPS[-2]] != pytest.approx(totals[challengers.STEPS[-1]], rel=1e-3)
