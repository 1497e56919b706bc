import numpy as np
import pandas as pd
import pytest

import postforecasts as pf
from postforecasts.core.errors import PostforecastsError
from postforecasts.explanation.pretrained import explain_pretrained, summary_sentences
from postforecasts.plots.explanation import plot_explanation

HUB = pf.simulate_hub(3, 14, models={"narrow": (0.4, 0)})
VERSIONS = pf.simulate_versions(HUB)
HUB = HUB[HUB.forecast_date > HUB.forecast_date.min()]  # no round is older than the versions
KEY = ["location", "target_type", "horizon", "target_end_date"]


def test_the_causes_account_for_what_the_method_did():
    updated = pf.update_predictions(HUB, "pretrained", versions=VERSIONS)
    why = explain_pretrained(updated, VERSIONS, latest=False).set_index(KEY).sort_index()
    old, new = (updated[name].pivot(index=KEY, columns="quantile", values="prediction") for name in updated)
    np.testing.assert_allclose(old[0.5] + why.filter(like="shift:").sum(axis=1), new[0.5])
    old_width, new_width = (table.sub(table[0.5], axis=0).abs().mean(axis=1) for table in (old, new))
    np.testing.assert_allclose(why.filter(like="factor:").prod(axis=1), new_width / old_width)
    assert why.left_alone.any() and why.reason[why.left_alone].str.startswith("Left alone: no two").all()


def test_a_forecast_that_took_the_first_report_at_its_word_is_raised_for_revisions():
    names = {"location": "here", "target_type": "Cases"}
    days = 7 * np.arange(12)
    first = pd.DataFrame(names | {"target_end_date": days, "as_of": days + 1, "true_value": 100.0})
    versions = pd.concat([first, first.assign(as_of=days + 8, true_value=130.0)])
    task = {"model": "new", "horizon": 1, "forecast_date": 79, "target_end_date": 84, "true_value": np.nan}
    table = pd.DataFrame(names | task | {"quantile": [0.1, 0.5, 0.9], "prediction": [80.0, 100, 120]})
    row = explain_pretrained(table, versions).iloc[0]
    rise = f"{row['median'] / 100 - 1:.0%}"
    assert row.reason.startswith(f"Raised {rise}: the latest report is usually revised upwards.")
    flat = explain_pretrained(table.assign(prediction=100.0), versions).iloc[0]
    assert flat.reason.endswith("Given a spread, as it had none.")
    assert "Width (" not in plot_explanation(flat).to_json()


def test_the_summary_has_a_line_for_each_target():
    why = explain_pretrained(HUB, VERSIONS)
    assert set(why.forecast_date) == {HUB.forecast_date.max()}
    cases, deaths = summary_sentences(why)
    raised = (why["median"] > why.original_median)[why.target_type == "Cases"].sum()
    assert cases.startswith(f"narrow, Cases. Raised {raised} and lowered {12 - raised} medians")
    assert deaths.startswith("narrow, Deaths.")


def test_the_chart_steps_from_the_original_to_the_adjusted_forecast():
    why = explain_pretrained(HUB, VERSIONS)
    row = why.iloc[3]
    spec = plot_explanation(why.iloc[[3]]).to_dict()
    (values,) = spec["datasets"].values() if "datasets" in spec else [spec["data"]["values"]]
    totals = pd.DataFrame(values).query("cause == 'All together'")
    np.testing.assert_allclose(totals.start, [row.original_median, 1], rtol=1e-5)
    np.testing.assert_allclose(totals.end, [row["median"], row.width_factor], rtol=1e-5)
    assert spec["description"] == row.reason
    with pytest.raises(PostforecastsError, match="one forecast"):
        plot_explanation(why)


def test_adjust_explains_what_it_wrote(hub_folder, tmp_path, cli):
    flags = ["--model", "narrow", "--method", "pretrained", "--explain", tmp_path / "why.csv"]
    status, _, err = cli("adjust", hub_folder, "--out", tmp_path / "new.csv", *flags)
    assert status == 0 and "The largest move is in" in err
    why = pd.read_csv(tmp_path / "why.csv")
    medians = (
        pd.read_csv(tmp_path / "new.csv")
        .query("output_type_id == 0.5")
        .merge(why, on=["location", "horizon"])
    )
    assert len(medians) == len(why) == 12 and (medians.value == medians["median"].round()).all()
    assert "is taken" in cli("adjust", hub_folder, "--out", tmp_path / "new.csv", *flags)[2]


def test_compare_says_when_pretrained_has_seen_the_season():
    hub = pf.simulate_hub(1, 8, models={"a": (1, 0)}).assign(location="DE")
    back = hub.forecast_date.min() - pd.Timestamp("2021-05-03")
    seen = hub.assign(forecast_date=hub.forecast_date - back, target_end_date=hub.target_end_date - back)
    notes = [" ".join(pf.compare_methods(table, methods="pretrained").report.notes) for table in (seen, hub)]
    assert "fitted on Europe 2021" in notes[0] and "fitted on" not in notes[1]
