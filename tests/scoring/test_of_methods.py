"""The route on arrays gives what the route through long tables gives."""

import pandas as pd
import pytest
from oracles import messy_hub

import postforecasts as pf

METHODS, MEMBERS = ["cqr", "qsa_flexible", "auto"], ["qsa_flexible", "cqr"]


@pytest.fixture(params=["realtime", "one_step"])
def routes(request):
    hub = messy_hub(3)
    hub = hub[(hub.model != "b") | hub["quantile"].between(0.2, 0.8)]  # two panels
    settings = {"protocol": request.param, "cv_init_training": 0.4}
    long = pf.add_ensemble(pf.update_predictions(hub, METHODS, **settings), MEMBERS)
    return long, lambda **more: pf.score_methods(hub, METHODS, ensemble=MEMBERS, **settings, **more)


def test_the_scores_are_the_same(routes):
    long, short = routes
    key = ["method", "model", "location", "target_type", "horizon", "target_end_date"]
    ours, expected = (table.sort_values(key, ignore_index=True) for table in (short(), pf.score(long)))
    columns = list(ours.columns.drop("original_wis"))
    pd.testing.assert_frame_equal(ours[columns], expected[columns], check_exact=True)


@pytest.mark.parametrize("by", [None, "horizon", ["model", "quantile"]])
def test_the_changes_are_the_same(routes, by):
    long, short = routes
    pd.testing.assert_frame_equal(pf.eval_methods(short(by=by), by), pf.eval_methods(long, by), rtol=1e-9)
