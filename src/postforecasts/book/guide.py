"""What the guide to one's own forecasts shows of a comparison."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from postforecasts.book.diagrams import side_by_side
from postforecasts.book.tables import largest_series
from postforecasts.core.panel import Forecasts
from postforecasts.core.table import DATES
from postforecasts.hub.findings import ReadReport
from postforecasts.hub.jobs.comparison import compare_methods
from postforecasts.hub.jobs.submission import Submission
from postforecasts.hub.opening import read_forecasts
from postforecasts.plots.rounds import rounds_chart

#: A line on each built-in method, for a reader who has not met it.
IN_A_LINE = {
    "cqr": "Widens or narrows each interval by a margin from its past misses",
    "cqr_asymmetric": "CQR with a margin of its own for each bound",
    "cqr_multiplicative": "CQR with factors in place of margins; it can explode",
    "qsa_uniform": "Stretches the forecast by the factor that scored best",
    "qsa_flexible_symmetric": "QSA with a factor for each interval",
    "qsa_flexible": "QSA with a factor for each quantile",
    "cqr_pooled": "CQR learnt from all locations together",
    "qsa_pooled": "Symmetric QSA learnt from all locations together",
    "aci": "CQR that widens after each miss and narrows after each hit",
    "quantile_tracking": "Moves each quantile a step towards each new outcome",
    "pit": "Relabels the quantiles by where past outcomes fell among them",
    "auto": "Mixes in a recalibrated forecast and the latest outcome, as far as your record supports",
    "pretrained": "Averages with a statistical baseline, at weights learnt on past seasons",
    "guarded": "Pretrained, under a limit of 5% on a season's harm that holds unless outcomes are revised",
}


def methods_table(methods: Iterable[str]) -> pd.DataFrame:
    """What each of these built-in methods does, and the name that runs it."""
    lines = {name: f"{IN_A_LINE[name]} ({name})" for name in methods if name in IN_A_LINE}
    return pd.DataFrame({"method": list(lines), "What it does": list(lines.values())})


def gain_by_round(source: Any, method: str, target: str, **reading: Any) -> Any:
    """The chart of ``plot_rounds`` for one method and target, replayed as ``compare_methods`` does it."""
    means = compare_methods(source, methods=method, by=["target_type", *DATES], **reading).changes
    means = means[(means["method"] == method) & (means["target_type"] == target)]
    sums = means.assign(wis=means["wis"] * means["n"], original_wis=means["original_wis"] * means["n"])
    return rounds_chart(sums, [])


def before_and_after(original: pd.DataFrame, submission: Submission, method: str, **reading: Any) -> Any:
    """The largest series of one model's submission as read back from its file, beside the ``original``."""
    written = read_forecasts(submission.files[0], report=ReadReport(), **reading)
    is_own = written["model"].isin(original["model"].unique())
    if is_own.any():  # a file need not name its model
        written = written[is_own]
    tasks = [column for column in Forecasts(original).series_columns if column not in ("model", "horizon")]
    in_round = original[original["forecast_date"] == submission.summary["forecast_date"].max()]
    before = largest_series(in_round)
    after = written.merge(before[[*tasks, *DATES, "quantile"]])
    both = pd.concat([before.assign(method="original"), after.assign(method=method)])
    unit = f"{before['target_type'].iloc[0]}, {before['location'].iloc[0]}"
    whole_series = original.merge(before[tasks].head(1))
    return side_by_side(both, unit, whole_series)
