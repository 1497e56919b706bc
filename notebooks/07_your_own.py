# %% [markdown]
# # Your own forecasts
#
# You have a clone of your {term}`hub`, and a submission due tonight. Should you post-process it, and how? This guide
# needs no other chapter. At the command line it takes two commands:
#
# ```bash
# postforecasts compare my-hub --model my-model --report comparison.html
# postforecasts adjust 2025-08-09-my-model.csv --hub my-hub --out adjusted \
#     --method guarded --unadjusted-until 2025-08-02
# ```
#
# The first tries every method on your past forecasts. The second adjusts tonight's file with `guarded`, which averages it
# with a simple statistical forecast, under a limit on the harm that this can do.
#
# In this chapter you will learn
#
# - how to check what was read from a hub;
# - how to read a comparison, and decide;
# - how to write the adjusted file, and what to keep.
#
# To build this page for your own hub, run `postforecasts book 7 -p hub my-hub -p model my-model`.

# %% tags=["parameters"]
data = None  # for the example hub: "real" or "simulated"; None prefers real
hub = None  # a hub's folder or a file
truth = None  # a file of outcomes, if the hub has none
model = None  # by default the model with the most forecasts
where = None  # a filter, such as "location!=US"
reading = {}  # other options of read_forecasts, such as {"date_order": "dmy"}
method = "guarded"
out = None  # a folder in which to keep the adjusted submission
unadjusted_until = None  # the hub's copies up to this date are unadjusted
record = None  # a folder in which to keep what next week's run needs

# %%
import tempfile
from pathlib import Path

import postforecasts as pf
from postforecasts import book

scratch = tempfile.TemporaryDirectory()
is_us_covid = False
if hub is None:
    hub, suggested = book.example_hub(scratch.name, data)
    model = model or suggested
    unadjusted_until = unadjusted_until or "2099-12-31"  # all are
    is_us_covid = hub.name == "covid19-forecast-hub"
if is_us_covid:
    where = where or "location!=US"

# %% tags=["remove-cell"]
book.show_charts_offline()
import warnings

warnings.simplefilter("ignore", pf.DoubtWarning)  # the reports below have them

# %% [markdown]
# ## Read the hub
#
# <study>We take the place of the team behind `CEPH-Rtrend_covid` on the US Covid-19 hub, in 2024-25. We chose a model with
# something to gain, and leave out the national total.</study>
#
# `read_forecasts` finds the hub's {doc}`layout <../book/files>`, and reports every row that it leaves out.

# %%
report = pf.ReadReport()
forecasts = pf.read_forecasts(hub, truth, where=where, report=report, **reading)
for line in report.lines():
    print(line.replace(f"{Path(hub).absolute().parent}/", ""))

# %% tags=["remove-cell"]
counts = forecasts.dropna(subset="true_value").model.value_counts()
if not counts.any():
    raise pf.PostforecastsError(
        "No forecast has an outcome. Name a file of outcomes with -p truth FILE."
    )
model = book.example(forecasts, "model", str(model or counts.index[0]))
if not counts.get(model):
    raise pf.PostforecastsError(f"No forecast by {model} has an outcome.")

# %% [markdown]
# Did it find {term}`versions <version>` of the outcomes, as they stood on past days? Without them the methods learn from
# revised counts, and look better than they are. If *most* rows lack an outcome, your locations or dates probably do not
# match. {numref}`tab-own-scores` scores the rest.

# %% tags=["hide-input"]
board = book.scoreboard(forecasts, by=["target_type", "model"])
board["WIS"] = board.wis.map("{:,.4g}".format, na_action="ignore")
board[["WIS", "bias", "interval_coverage_50", "interval_coverage_90", "n"]]

# %% [markdown] caption="tab-own-scores"
# The hub's mean scores by target and model. Scores can be compared only where models made the same forecasts.

# %% [markdown]
# The {term}`WIS` is a kind of average error, in the target's unit, so lower is better. A {term}`bias` below zero means
# forecasts that are too low, and a {term}`coverage` below its label means intervals that are too narrow.
#
# ## Look before you adjust
#
# No method should be asked to repair a wrong unit or a shifted date, so look at the forecasts first. In
# {numref}`fig-own-forecasts`, each ribbon should start near the outcomes of its time.

# %%
mine = forecasts[forecasts.model == model]
del forecasts
scored = mine.dropna(subset="true_value").target_type.unique()
series = book.largest_series(mine[mine.target_type.isin(scored)])
target = series.target_type.iloc[0]
place = series.location.iloc[0]
if is_us_covid:
    place = book.place_name("us_covid", place)
dates = series.forecast_date.drop_duplicates().sort_values()
some = dates.iloc[:: max(len(dates) // 8, 1)]
pf.plot_forecasts(series, forecast_dates=some, unit=target)

# %% [markdown] caption="fig-own-forecasts"
# Some forecasts by {{ model }} for {{ target }} in {{ place }}, its largest series.

# %% [markdown]
# {numref}`fig-own-calibration` shows the kind of fault. A curve below the diagonal means intervals that are too narrow
# on the first tab, and forecasts that are too low on the second.

# %% tags=["remove-input"]
book.Tabs(
    {
        kind.title() + "s": pf.plot_coverage(mine, by="target_type", kind=kind)
        for kind in ("interval", "quantile")
    }
)

# %% [markdown] caption="fig-own-calibration"
# Observed coverage against the claimed, or nominal, one for {{ model }}.<study> Its wider intervals are too narrow, and
# most of its quantiles too low.</study>

# %% tags=["check", "active-py"]
curve = pf.coverage(mine).query("quantile != 0.5")
assert curve.query("interval >= 0.5").eval("interval_coverage < interval").all()
assert (curve.quantile_coverage < curve["quantile"]).mean() > 0.5

# %% [markdown]
# ## Compare and decide
#
# `compare_methods` replays the model's past with each method of {numref}`tab-own-comparison`, using only what the hub held
# on the day. CQR is conformalized quantile regression, and QSA quantile spread adjustment.

# %%
filters = [where] if isinstance(where, str) else list(where or [])
only_mine = [pf.Condition("model", "=", (model,)), *filters]
own = {"truth": truth, "where": only_mine, **reading}
comparison = pf.compare_methods(hub, **own)
changes = comparison.changes.query("target_type == @target").set_index("method")
book.guide.methods_table(changes.index)

# %% [markdown] caption="tab-own-comparison"
# The methods that were compared. The name in brackets is the one to give `adjust`.

# %% tags=["remove-input"]
drawn = changes[["relative_change", "lower", "upper"]].drop("original")
near = drawn[~(drawn.relative_change > 0.5)]
views = {"Chart": pf.plot_eval(near.reset_index())} if len(near) else {}
views["Table"] = changes[["relative_change", "interval_coverage_90"]]
views["Round by round"] = book.guide.gain_by_round(hub, method, target, **own)
book.Tabs(views)

# %% [markdown] caption="fig-own-comparison"
# The change in WIS for {{ target }} by {{ model }}, with 95% confidence intervals. A method that is over 50% worse is only
# in the table. The last tab follows `{{ method }}`.

# %% [markdown]
# In {numref}`fig-own-comparison`, a line that crosses zero is no clear gain. With under about twelve rounds no such
# {term}`confidence interval` is reliable, so look at the rounds themselves.

# %% [markdown] tags=["study"]
# `guarded` is {{ changes.relative_change.guarded:verdict }}, but it was fitted on this very season, so expect less.
# `auto` learns from the model's own record alone, and is {{ changes.relative_change.auto:verdict }}. With final outcomes it
# would have seemed {{ comparison.hindsight.final.iloc[0]:verdict }}.

# %% tags=["check", "active-py"]
assert any("not out of sample" in note for note in comparison.report.notes)

# %% [markdown]
# ### Allow for luck
#
# Do not simply take the method that gained most. A useless method has one chance in forty that its whole 95% interval lies
# below zero. Try ten, and the chance that at least one looks clearly good can be as high as
#
# $$
# 10 \times \tfrac{1}{40} = 25\% .
# $$ (eq-luck)
#
# So the advice asks for a gain of at least 1%, with an interval below zero. We named `guarded`, `pretrained` and `auto`
# before seeing your data, so their intervals count as they stand. The others' are widened until the sum in equation
# {eq}`eq-luck` is one in forty again.

# %%
for advice in comparison.recommendations.itertuples():
    print(f"{advice.target_type}. {advice.reason}")
for note in comparison.report.notes:
    if note.startswith("Warning"):
        print(note)

# %% [markdown] tags=["study"]
# The warning is true: the hub restated Arizona's history. We take `guarded`, although `pretrained` gains a little more here. With no limit, it did real harm on an influenza hub
# in 2025-26 ({doc}`chapter 9 <09_limit_on_harm>`).

# %% tags=["check", "active-py"]
assert comparison.recommendations.method.item() in ("pretrained", "guarded")
assert any("restates" in note for note in comparison.report.notes)
assert 0 < drawn.relative_change.guarded - drawn.relative_change.min() < 0.015

# %% [markdown]
# ## Write the submission
#
# `adjust_submission` writes the model's latest {term}`round` in the layout that it came in. Here that round is in the hub
# already. `unadjusted_until` says that the team's earlier files were not adjusted, which lets the first run make a real
# change. Give it once, and the same `record` every week.

# %%
folder = Path(out or Path(scratch.name, "adjusted"))
weekly = {"unadjusted_until": unadjusted_until, "record": record}
submission = pf.adjust_submission(hub, folder, method, **weekly, **own)
print(submission.files[0].relative_to(folder))
for note in submission.report.notes:
    if note.startswith("Warning"):
        print(note)
for reasons in (submission.explanation, submission.account):
    if reasons is not None:
        print(*book.sentences(reasons), sep="\n")

# %% [markdown]
# Only the predictions change. Quantiles do not cross, counts stay whole, and the file is checked against the hub's
# `tasks.json`. Still, look at it before you send it ({numref}`fig-own-adjusted`).

# %% tags=["remove-input"]
complete = series.true_value.notna().groupby(series.forecast_date).mean()
day = complete[::-1].idxmax()
apart = Path(scratch.name, "earlier")
earlier = pf.adjust_submission(
    hub, apart, method, round=day, unadjusted_until=day, **own
)
views = {"A past round": earlier, "The latest round": submission}
book.Tabs(
    {
        name: book.guide.before_and_after(
            mine, one, method, where=filters, **reading
        )
        for name, one in views.items()
    }
)

# %% [markdown] caption="fig-own-adjusted"
# The largest series of {{ model }}, before and after `{{ method }}`: medians, with 50% and 90% intervals. The past round
# is the last whose outcomes are in, adjusted as a first run would have.

# %% tags=["remove-cell", "study"]
before = mine[mine.forecast_date == day].dropna(subset="true_value")
written = pf.read_forecasts(earlier.files[0], report=pf.ReadReport())
key = ["location", "target_type", "horizon", "quantile"]
after = before.drop(columns="prediction").merge(written[[*key, "prediction"]])
first_change = pf.score(after).wis.sum() / pf.score(before).wis.sum() - 1
account = submission.account.iloc[0]

# %% [markdown] tags=["study"]
# Over all places, that past round turned out {{ first_change:verdict }} than the team's own. One round is mostly luck, so
# trust the comparison above more.

# %% tags=["check", "active-py"]
assert first_change < 0 and account.moved > account.proposed / 2

# %% [markdown]
# ### Read the account
#
# `guarded` keeps an {term}`account` for each season. Take the WIS of what you issued, and subtract 1.05 times that of your
# unadjusted forecasts. Add the most that the forecasts without an outcome could still add. A round moves only as far as
# keeps this balance at or below zero. The season is then at most 5% worse in total, provided that reported outcomes are
# not revised ({doc}`chapter 9 <09_limit_on_harm>`). One week or one place can be much worse.

# %% [markdown] tags=["study"]
# Our team has issued nothing adjusted so far, so both sums are {{ account.original_wis:,.0f }}. That leaves 5%, or
# {{ 0.05 * account.original_wis:,.0f }}, to put at risk.

# %% tags=["check", "active-py"]
assert account.issued_wis == account.original_wis > 0

# %% [markdown]
# :::{warning}
# **Keep the folder `postforecasts-record`**, which the command makes. Without it the account starts afresh, and the next
# rounds can move little. Submit the file as written, keep the same limit all season, and update your clone before each
# run. The {ref}`reference <weekly-record>` has the details.
# :::
#
# ## What to remember
#
# - Read the report, and look at the forecasts, before you compare methods.
# - "Leave the forecasts as they are" is a result, and a common one.
# - Keep the record, read the account, and check the file before you submit it.
#
# ## Exercises
#
# :::{admonition} Exercise 7.1
# Does `guarded` also help on the log scale, where small locations count as much as large ones? Give `compare_methods`
# the arguments `scale="log"` and `clip_negative=True`.
# :::

# %% tags=["solution"]
logs = pf.compare_methods(
    hub, methods="guarded", scale="log", clip_negative=True, **own
)
logs.changes.query("method != 'original'")[
    ["target_type", "relative_change", "lower", "upper"]
]

# %% [markdown] tags=["solution"]
# The limit promises nothing on this scale. If the scales disagree, use the one on which your hub judges you.

# %% [markdown]
# :::{admonition} Exercise 7.2
# At which horizons does `auto` help? Use `by=["target", "horizon"]`.
# :::

# %% tags=["solution"]
split = pf.compare_methods(hub, methods="auto", by=["target", "horizon"], **own)
rows = split.changes.query("method == 'auto' and target_type == @target")
rows[["horizon", "relative_change", "lower", "upper"]]

# %% [markdown] tags=["solution"]
# Adjusting only the horizons that look good here would be one more way to pick a winner by luck.

# %% [markdown]
# :::{admonition} Exercise 7.3
# So far this season, your unadjusted forecasts have a summed WIS of 1,000, and those that you issued 1,020. Open forecasts
# could add 20 to the account. How much may tonight's round add? What if you had issued 950?
# :::

# %% tags=["solution"]
for issued in (1020, 950):
    print(f"{1.05 * 1000 - issued - 20:.0f}")

# %% [markdown] tags=["solution"]
# The balance is 1,020 − 1,050 + 20 = −10, so the round may add 10 at its worst. Past gains allow bolder moves: 80.

# %% tags=["remove-cell"]
scratch.cleanup()

# %% [markdown]
# ## Further reading
#
# - {cite:t}`mathis2024` describe how a current hub, FluSight, collects and judges its forecasts.
# - {cite:t}`bosse2023` explain what changes when forecasts are scored on the log scale.
