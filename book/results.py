# %% [markdown]
# # Results
#
# Does post-processing improve real forecasts? The {term}`benchmark` replays twelve seasons of seven hubs, and gives each
# method the outcomes {term}`as reported` on the day. This page has its results, and says
# {ref}`how to enter a method of your own <enter-a-method>`.
#
# Most figures are a {term}`ratio`: one model's summed {term}`WIS` after a method, over that of its original forecasts, for
# one target and season. So 0.90 is 10% better, and 1.05 is 5% worse. Scores use the final outcomes. The
# {term}`median model` is the median of a season's ratios, and the *average model* is their geometric mean. Over several
# seasons we take the geometric mean of the seasons' figures, so the median model is then a mean of medians. Brackets hold
# 95% {doc}`confidence intervals <appendix_intervals>`. They allow for luck within these seasons, and not for how a next
# season may differ.

# %% tags=["parameters"]
data = None

# %%
import warnings

import altair as alt
import numpy as np
import pandas as pd

import postforecasts as pf
from postforecasts import book
from postforecasts.benchmark import charts
from postforecasts.benchmark.of_ensembles import GUARDED_ENSEMBLE, MEMBERS_MEDIAN
from postforecasts.benchmark.of_methods import ORIGINAL
from postforecasts.benchmark.report import ratio_text, readable_summary
from postforecasts.benchmark.scoring import LIMITED, both_ways, score_in_processes
from postforecasts.benchmark.seasons import DEVELOPMENT, TEST, Season, choose_seasons
from postforecasts.benchmark.seen import BUILT_IN, labelled
from postforecasts.benchmark.summary import average_ratio, by_season, counted, overall, paired_with, ratios
from postforecasts.datasets.project import data_file
from postforecasts.plots import style

book.show_charts_offline()
FLUSIGHT, US_COVID, RESPICAST = DEVELOPMENT
GUARDED = "pretrained" + LIMITED
OUR_ENSEMBLE = GUARDED_ENSEMBLE.name + LIMITED
NINE = "Nine test seasons"
THREE = "Three development seasons"
GROUPS = {NINE: TEST, THREE: DEVELOPMENT, "All twelve seasons": [*TEST, *DEVELOPMENT]}

seasons = choose_seasons("all", data)
titles = {season.name: season.title for season in seasons}
first = pd.read_csv(data_file("first-test.csv"), index_col=["method", "season"]).sort_index()


def said(ratio):
    return book.verdict(ratio - 1)


def with_interval(row, column="ratio"):
    prefix = "" if column == "ratio" else f"{column}_"
    interval = book.verdict_interval(row[f"{prefix}lower"] - 1, row[f"{prefix}upper"] - 1)
    return f"{said(row[column])} ({interval})"


# %% [markdown]
# (first-test)=
# ## The clean test of the limit
#
# `pretrained` is a correction that was {doc}`learnt on other hubs <../notebooks/08_todays_hubs>`. `guarded` is the same under
# a {doc}`limit on harm <../notebooks/09_limit_on_harm>`: over a season, no model's WIS for a target gets more than 5% worse,
# provided that the reported outcomes are not revised. `auto`, the default of `postforecasts adjust`, learns from each
# model's own record.
#
# We released all three (commit `5cf2a7b`), and only then scored them on nine seasons of the national hubs of Italy,
# Germany, Canada and Ontario. Neither their fit nor their design had seen those hubs, so this test is
# {term}`out of sample`. It is a replay of past seasons, and not a live trial. The figures of this section belong to that
# release, and are kept in `data/first-test.csv`. All others on this page are computed when the book is built.

# %% [markdown] tags=["study"]
# **`guarded` made the median model {{ said(first["median"]["guarded", "All"]) }}, and none of the
# {{ first.models["guarded", "All"]:d }} models and targets more than {{ said(first.worst["guarded", "All"]) }}**
# ({numref}`tab-clean-test`). The first figure is the mean of the nine seasons' medians. The average model was {{ with_interval(first.loc["guarded", "All"]) }}, and the hubs' own
# ensembles were {{ with_interval(first.loc["guarded", "All"], "ensemble") }}. Without the limit, the median model was
# {{ said(first["median"]["pretrained", "All"]) }}, but the worst result was {{ said(first.worst["pretrained", "All"]) }}.
# `auto` made the median model {{ said(first["median"]["auto", "All"]) }}.
#
# Three things go against us.
#
# - **It did not help in Germany.** The median model was {{ said(first["median"]["guarded", "germany_2024_25"]) }} in one
#   season, and {{ said(first["median"]["guarded", "germany_2025_26"]) }} in the other.
# - **We left one German target out, after we had seen its result.** The outcomes of acute respiratory illness (ARE) in
#   2024-25 were reported per 100,000 people until April, while the forecasts are counts. The methods learnt from the wrong
#   unit, and `guarded` made these models up to {{ first.worst["guarded", "germany_2024_25_are"]:.0f }} times as bad. No limit
#   protects against wrong outcomes. That target counts in no other result on this page.
#   `pf.load_current_hub("germany_2024_25", complete=False)` loads it.
# - **Our {doc}`weighted ensemble <../notebooks/10_beating_the_ensemble>` did not beat a simpler rival.** It was {{ with_interval(first.loc["Guarded ensemble", "All"]) }} than the hubs' own, but
#   running `guarded` on a hub's own ensemble did as well, and needs no other model.

# %% tags=["study"]
shown = [*TEST, "All", "germany_2024_25_are"]
names = titles | {"All": "All nine", "germany_2024_25_are": "Left out: Germany's ARE"}
columns = {"Season": [names[name] for name in shown], "Models": first.models["guarded"][shown].to_numpy()}
for method in ("auto", "pretrained", "guarded"):
    own = first.loc[method].loc[shown]
    pairs = zip(own["median"], own.worst, strict=True)
    columns[book.NAMES[method]] = [f"{median:.3f} / {worst:.2f}" for median, worst in pairs]
pd.DataFrame(columns)

# %% [markdown] caption="tab-clean-test" tags=["study"]
# Release `5cf2a7b` on hubs that it had never seen: the ratio of the median model, and then the worst ratio. A model
# counts once for each target that it forecast in twelve rounds or more.

# %% tags=["check", "active-py"]
assert first.worst["guarded", "All"] <= 1.05 < first.worst["pretrained", "All"]
assert first.lower["guarded"][["germany_2024_25", "germany_2025_26"]].max() < 1
assert first.upper["guarded"][["germany_2024_25", "germany_2025_26"]].min() > 1
assert first.ensemble["guarded", "All"] <= first.ratio["Guarded ensemble", "All"] < 1

# %%
unlimited = [method for method in BUILT_IN if method.limit is None]
if seasons[0].simulated:
    print("Made-up results are not worth the wait, so this build scores only three methods.")
    unlimited = [method for method in unlimited if method.name in ("cqr", "auto", "pretrained")]
methods = [ORIGINAL, *(entry for method in unlimited for entry in both_ways(method))]
ensembles = [*both_ways(MEMBERS_MEDIAN), *both_ways(GUARDED_ENSEMBLE)]
# We have only eight of FluSight's models, which would be unfair to an ensemble.
jobs = [(season, methods if season.name == FLUSIGHT else [*methods, *ensembles]) for season in seasons]
sums = labelled(counted(score_in_processes(jobs)), seasons, [*methods, *ensembles])
COMBINATIONS = [ensemble.name for ensemble in ensembles]

each_season = by_season(sums, against=GUARDED)
parts = []
for group, members in GROUPS.items():
    rows = each_season[each_season.season.isin(members)]
    is_in_all = rows.groupby("method").season.transform("size") == len(members)
    parts.append(overall(rows[is_in_all], group))
parts += [each_season[each_season.season == name] for name in [*TEST, *DEVELOPMENT]]
table = pd.concat(parts, ignore_index=True)
today = table.set_index(["method", "season"]).sort_index()

table["title"] = table.season.replace(titles)
table["name"] = style.readable(table.method.str.removesuffix(LIMITED))
table["name"] = table.name.replace(GUARDED_ENSEMBLE.name, "Our ensemble")
is_combination = table.method.isin(COMBINATIONS)

# %% [markdown]
# (all-methods)=
# ## Every method, with the limit and without
#
# {numref}`fig-results` and {numref}`tab-sortable-results` have today's version of every method that can run in real time.
# The five of {cite:t}`herp2022` are CQR, asymmetric CQR and the uniform, symmetric and flexible QSA. (Their
# {doc}`ensemble of those five <../notebooks/04_comparison>` is a second step on the results, and is not scored here.) All
# get the same forecasts, clipped at zero. Each runs once as it is, and once under the limit of 5%, which holds on the
# outcomes as they stood.

# %%
drawn = table[~is_combination & (table.method != "original")]
drawn = drawn.assign(limit=np.where(drawn.max_harm.isna(), "No limit", "Limit of 5%"))
DOMAIN = (0.6, 1.6)
worst = charts.placed(drawn.assign(ratio=drawn.worst), DOMAIN)
points = charts.placed(drawn.assign(ratio=drawn["median"]), DOMAIN)[
    ["title", "name", "limit", "shown", "shape", "result"]
]
points = points.assign(
    end=worst.shown, end_shape=worst["shape"].replace("circle", "stroke"), worst=worst.result
)

menu = alt.param("season", NINE, alt.binding_select(options=list(points.title.unique()), name="Season"))
limits = ["No limit", "Limit of 5%"]
best_first = drawn[(drawn.season == NINE) & drawn.max_harm.isna()].sort_values("median").name.tolist()
marks = (
    alt.Chart()
    .transform_filter("datum.title == season")
    .encode(
        alt.Y("name:N", title=None, sort=best_first),
        alt.YOffset("limit:N", scale=alt.Scale(domain=limits, paddingOuter=0.6)),
        alt.Color("limit:N", title=None, scale=alt.Scale(domain=limits, range=["#ee7733", "#3399cc"])),
        tooltip=style.tooltips(points, name="Method", limit="Limit", result="Median model", worst="Worst"),
    )
)
layers = [
    marks.mark_rule(strokeWidth=1.5).encode(charts.ratio_axis(DOMAIN), x2="end:Q"),
    marks.mark_point(filled=True, size=70, opacity=1).encode(charts.shape(), x="shown:Q").add_params(menu),
    marks.transform_filter("datum.end_shape == 'triangle-right'")
    .mark_point(shape="triangle-right", filled=True, size=60, opacity=1)
    .encode(x="end:Q"),
    style.guide(x=1).mark_rule(color=style.INK, opacity=0.7),
    style.guide(x=1.05),
]
description = (
    "For each method, with the limit and without, the WIS ratio of the median model and the worst ratio."
)
style.finish(layers, points, description, height=32 * len(best_first))

# %% [markdown] caption="fig-results"
# The dot is the median model, and the line runs to the worst model and target. An arrow runs off the scale. The dashed
# line is the limit, 5% worse, which holds unless outcomes are revised.<study> The limit removes the large losses, and often a part of the gains.</study>

# %%
text = readable_summary(table).drop(columns=["50% cover", "Over guarded"])
text["Method"] = table.name.mask(table.method == GUARDED, "Pretrained (guarded)")
text.insert(1, "Limit", np.where(table.max_harm.isna(), "none", "5%"))
text.insert(0, "Season", table.title)
text["Hub's ensemble"] = table.ensemble.map(ratio_text)
text.loc[is_combination, ["Median model", "Average model"]] = ""
order = table.assign(place=table.title.factorize()[0], is_combination=is_combination)
text.loc[order.sort_values(["place", "is_combination", "median"]).index]

# %% [markdown] caption="tab-sortable-results"
# Ratios of WIS, so lower is better. Choose a season, and click a heading to sort.

# %% [markdown]
# Hub's ensemble
# : The ratio for the hub's own ensemble, as a geometric mean over its targets. In the last rows, another ensemble takes its
#   place. Those rows are missing for FluSight, of which we have only eight models.
#
# Log scale
# : The average model, scored on log(1 + x), where small places count as much as large ones. The limit promises nothing here.
#
# 95% cover
# : The share of outcomes that fell inside the 95% intervals.
#
# Seen
# : Whether the method's fit or design had seen the season. The next section explains.
#
# (which-design)=
# ### What each design had seen
#
# No method was fitted on any of the twelve seasons, but some designs were chosen with some of them in view.
#
# | Figures | Seen | What that means |
# |:--|:--|:--|
# | Any method with no limit, and the members' median | no | Out of sample, on all twelve seasons |
# | The limit and our ensemble, in 2025-26 at FluSight, US Covid-19 and RespiCast | design | We designed them with these seasons in view, so the figures are optimistic |
# | The limit and our ensemble as first released, on the national hubs | no | The {ref}`clean test <first-test>` above |
# | The limit and our ensemble today, on the national hubs | second test | See below |
#
# After the clean test we made two changes. The limit now takes the {term}`joint risk` of forecasts that will meet the same
# outcome, which leaves more room under the same promise. And our ensemble is now averaged with the hub's own after
# `pretrained`. We chose both on seven other seasons, which are not in the benchmark, and then ran them once on the national hubs. Nothing was tuned there.
# But we knew the result of the first test, and we set the checks for {term}`numbers in doubt` with these hubs in view. So this
# second test is weaker evidence than the first.

# %% [markdown] tags=["study"]
# On the nine seasons, today's `guarded` makes the median model {{ said(today["median"][GUARDED, NINE]) }}, and the hubs' own
# ensembles {{ with_interval(today.loc[GUARDED, NINE], "ensemble") }}. Its worst result is {{ said(today.worst[GUARDED, NINE]) }}.

# %% tags=["study"]
free = ratios(sums[sums.method == "pretrained"])
european = free.ratio[free.season == RESPICAST]
without_best = np.exp(np.log(european.drop(european.idxmin())).mean())
influenza = free.ratio[free.season == FLUSIGHT]
study = today.loc[list(book.ENSEMBLE_MEMBERS)]
seasons_harmed = (study["median"].drop(list(GROUPS), level="season") > 1).groupby("method").sum()
study_limited = today.loc[[method + LIMITED for method in book.ENSEMBLE_MEMBERS]]


def span(rows, season, column="median"):
    values = rows.xs(season, level="season")[column]
    return f"between {said(values.min())} and {said(values.max())}"


# %% [markdown] tags=["study"]
# ## The season of 2025-26
#
# **`pretrained` helped on two of the three large hubs, and failed on US influenza.** It was released before we saw this
# season, so these figures are out of sample too.
#
# - On RespiCast, Europe's respiratory hub, it made the median model {{ said(today["median"]["pretrained", RESPICAST]) }}. The average
#   model was {{ with_interval(today.loc["pretrained", RESPICAST]) }}, but that leans on one model and target. Without
#   it, the average is {{ said(without_best) }}.
# - For US Covid-19 it made the median model {{ said(today["median"]["pretrained", US_COVID]) }}. The average model was
#   {{ with_interval(today.loc["pretrained", US_COVID]) }}, and the hub's ensemble {{ said(today.ensemble["pretrained", US_COVID]) }}.
# - On FluSight it made the median model {{ said(today["median"]["pretrained", FLUSIGHT]) }}, and the hub's ensemble
#   {{ with_interval(today.loc["pretrained", FLUSIGHT], "ensemble") }}. It harmed {{ (influenza > 1).sum():d }} of our {{ len(influenza):d }} models,
#   because it {doc}`raised the forecasts just as the wave turned <../notebooks/09_limit_on_harm>`.
#
# `auto` gained less and risked less. The median model was {{ said(today["median"]["auto", RESPICAST]) }} on RespiCast,
# {{ said(today["median"]["auto", US_COVID]) }} for US Covid-19 and {{ said(today["median"]["auto", FLUSIGHT]) }} on FluSight. Its worst result was
# {{ said(today.worst["auto", THREE]) }}, against {{ said(today.worst["pretrained", THREE]) }} for `pretrained`.
#
# FluSight's loss is why we built the limit, so the figures of `guarded` for this season are optimistic. The mean of its
# three medians is {{ said(today["median"][GUARDED, THREE]) }}, against {{ said(today["median"]["pretrained", THREE]) }} with no limit.
# Its worst result is {{ said(today.worst[GUARDED, THREE]) }}.
#
# ## The published corrections
#
# **In real time, the five methods of {cite:t}`herp2022` do not help reliably.** Each made the median model worse in
# {{ seasons_harmed.min():d }} to {{ seasons_harmed.max():d }} of the twelve seasons. Depending on the method, the median model
# was {{ span(study, NINE) }} on the nine test seasons, and {{ span(study, THREE) }} on the three large hubs. The
# best of them did gain on RespiCast, where the median model was {{ said(study["median"][:, RESPICAST].min()) }}. Each method's worst result in the twelve seasons was {{ span(study, "All twelve seasons", "worst") }}. Under the limit, their
# median model on the nine seasons was {{ span(study_limited, NINE) }}.
#
# The study found gains on the Covid-19 forecasts of 2021, and {doc}`most of its numbers reproduce <reproduction>`. But its
# test let the methods {doc}`learn from outcomes that still lay in the future <../notebooks/06_real_time>`.

# %% tags=["check", "active-py"]
assert (
    today["median"]["pretrained"][[RESPICAST, US_COVID]].max() < 1 < today["median"]["pretrained", FLUSIGHT]
)
assert without_best > today.ratio["pretrained", RESPICAST] + 0.03
assert today["median"]["pretrained", THREE] < today["median"]["auto", THREE] < 1
assert today.worst["auto", THREE] < today.worst["pretrained", THREE]
assert study["median"][:, RESPICAST].min() < 1
assert seasons_harmed.min() >= 2
assert today["median"]["pretrained", NINE] < today["median"][GUARDED, NINE]

# %% tags=["study"]
combined = sums[sums.season.isin(TEST) & sums.method.isin(COMBINATIONS)]
over_median = average_ratio(paired_with(combined, MEMBERS_MEDIAN.name))
ours = today.loc[OUR_ENSEMBLE]

# %% [markdown] tags=["study"]
# ## Ensembles
#
# {doc}`Our ensemble <../notebooks/10_beating_the_ensemble>` weights a hub's models by their recent skill. Under the limit, with the
# hub's own ensemble as the original, it is the *guarded ensemble*. On the nine test seasons, in the second test, it was
# {{ with_interval(ours.loc[NINE]) }} than the hubs' own.
#
# Two simpler rivals set that in proportion. We admit more members than a hub does, and their plain median was
# {{ with_interval(today.loc[MEMBERS_MEDIAN.name, NINE]) }} than the hubs' own. Against that median, the guarded ensemble was
# {{ with_interval(over_median.loc["All", OUR_ENSEMBLE]) }}. Against `guarded` run on the hub's own ensemble, it was
# {{ with_interval(ours.loc[NINE], "paired") }}. So it has not been shown to beat that rival, which needs no other model.
#
# In Germany its ratios were {{ ours.ratio.germany_2024_25:.3f }} and {{ ours.ratio.germany_2025_26:.3f }}, which is no gain. In 2025-26,
# which its design had seen, it was {{ with_interval(ours.loc[RESPICAST]) }} than RespiCast's ensemble, and
# {{ with_interval(ours.loc[US_COVID]) }} than that of the US Covid-19 hub.

# %% tags=["check", "active-py"]
assert ours.paired_lower[NINE] < 1 < ours.paired_upper[NINE]
assert (ours.upper[["germany_2024_25", "germany_2025_26"]] > 1).all()

# %%
limited = ratios(sums[sums.max_harm.notna()])
passed = limited[limited.ratio > 1 + limited.max_harm]
of_guarded = limited[limited.method == GUARDED]

# %% [markdown]
# (past-the-limit)=
# ## How often revisions passed the limit
#
# The limit is proved for the outcomes as they stood at each round. We score on the final ones, and a later revision can turn
# what looked like a gain into a loss. (Forecasts that never get an outcome can also take a model past the limit, since the
# account counted on their 5%.) Of the {{ len(limited):,d }} ratios under the limit on this page, for all methods, models, targets
# and seasons, {{ len(passed):d }} ended above 1.05. The worst was {{ said(limited.ratio.max()) }}. Of the {{ len(of_guarded):d }} ratios of
# `guarded`, {{ (passed.method == GUARDED).sum() or "none" }} did, and the worst was {{ said(of_guarded.ratio.max()) }}.
#
# A method that does harm ends close to the limit, so a small revision can take it past.
# {doc}`Chapter 9 <../notebooks/09_limit_on_harm>` shows such a case.

# %% tags=["study"]
german = pf.load_current_hub("germany_2024_25", complete=False).query("target_type == 'ARE'")
left_out = Season("left out", "", lambda: (german, pf.load_current_versions("germany_2024_25")))
with warnings.catch_warnings():
    warnings.simplefilter("ignore", pf.PostforecastsWarning)
    wrong_unit = pf.Benchmark.of([left_out], [pf.configure("guarded")]).ratios

# %% [markdown] tags=["study"]
# Outcomes in the wrong unit can break the limit by far more, as the German target that we left out shows. Today such
# {term}`numbers in doubt` get a warning, and under the limit their forecasts go out unchanged. The worst ratio of `guarded` on
# that target is now {{ wrong_unit.ratio.max():.3f }}. We wrote that check knowing the case, so the target stays left out.

# %% [markdown]
# (enter-a-method)=
# ## Enter a method
#
# Write a function that takes one round's forecasts, the outcomes as they stood that day and the model's earlier forecasts.
# It returns a new prediction for each row. This one, saved as `mine.py`, widens every interval by a tenth:
#
# ```python
# def mine(forecasts, outcomes, past):
#     task = ["location", "target_type", "horizon"]
#     median = forecasts.groupby(task)["prediction"].transform("median")
#     return median + 1.1 * (forecasts["prediction"] - median)
# ```
#
# Try it as often as you like on the {term}`development seasons`, with the limit and without. When it is fixed, run it once
# on the {term}`test seasons`, and state which seasons you had seen.
#
# ```bash
# postforecasts benchmark mine.py:mine
# postforecasts benchmark mine.py:mine --max-harm 0.05 --report mine.html
# postforecasts benchmark mine.py:mine --season test --seen development
# ```
#
# You get the figures of {numref}`tab-sortable-results` for your method, beside `auto`, `pretrained` and `guarded`, and its
# paired difference from `guarded`.
# {doc}`Chapter 11 <../notebooks/11_your_own_method>` goes through this step by step, and {func}`postforecasts.benchmark` does
# it from Python. A method that is {doc}`added to the package <contributing>` appears on this page at the next build.
