import pandas as pd
import pytest
from bs4 import BeautifulSoup

import postforecasts as pf
from postforecasts import book
from postforecasts.book.tables import round_sums
from postforecasts.methods.pretrained.stored import shipped


def test_a_contest_of_scores_equals_one_of_forecasts():
    hub = pf.simulate_hub(3, 16, missing=0.2).sample(frac=1, random_state=0)
    (_, reference), *rivals = hub.groupby("model")
    long, short = (
        pf.eval_methods(book.against(reference, dict(rivals[:2]), scores), "horizon")
        for scores in (False, True)
    )
    assert long.relative_change.abs().min() > 0
    pd.testing.assert_frame_equal(short, long)


def test_a_tab_holds_a_table_as_text():
    table = pd.DataFrame({"model": ["<b>&"], "wis": [1.5]})
    pane = BeautifulSoup(book.Tabs({"Scores": table})._html(), "html.parser").select_one(".pf-pane")
    assert [cell.text for cell in pane.select("th, td")] == ["Model", "WIS", "<b>&", "1.50"]
    assert [cell.text for cell in pane.select("td.text-right")] == ["1.50"]


def test_a_breakdown_equals_scoring_by_each_category():
    hub = pf.simulate_hub(2, 16, missing=0.2)
    parts = book.breakdown(hub, "cqr", cv_init_training=0.3)
    updated = pf.update_predictions(hub, "cqr", cv_init_training=0.3)
    for part, by in zip(parts.values(), ["model", "target_type", "horizon", "quantile"], strict=True):
        columns = [by, "relative_change", "lower", "upper"]
        pd.testing.assert_frame_equal(part[columns], pf.eval_methods(updated, by)[columns])


def test_round_sums_add_up_to_the_packages_scores():
    long = pf.simulate_hub(2, 6)
    rows = long[long["quantile"] == 0.5].assign(hub="made up")
    quantiles = long["prediction"].to_numpy().reshape(len(rows), -1)
    rows[list(pf.HUB_LEVELS)] = quantiles
    sums = round_sums(rows, 1.2 * quantiles, "raised", "Simulated")
    raised = long.assign(prediction=1.2 * long["prediction"])
    expected = {
        "wis": pf.score(raised)["wis"].sum(),
        "original_wis": pf.score(long)["wis"].sum(),
        "log_wis": pf.score(pf.transform_forecasts(raised, "log", offset=1))["wis"].sum(),
        "covered": pf.score(raised)["interval_coverage_90"].sum(),
        "n": len(rows),
    }
    assert sums[list(expected)].sum().to_dict() == pytest.approx(expected)


def test_every_target_of_the_fit_has_a_name():
    current = [seen for seen in shipped().training if "2021" not in seen.name]
    assert len(current) == 4
    for seen in current:
        assert [code for code in seen.targets if book.target_name(code) == code] == []
