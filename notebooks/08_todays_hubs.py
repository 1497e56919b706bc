# %% [markdown]
# # Today's hubs
#
# On the day of a forecast, last week's count is a first guess. Hospitals report late, and the number will be corrected
# for weeks. {doc}`Chapter 6 <06_real_time>` faulted the study for looking ahead, and then let its own methods learn from
# corrected numbers. How much of the gain is left without them? And if a forecaster's own record teaches too
# little, can the records of others teach more?
#
# In this chapter you will learn
#
# - how first reports differ from final ones, and how much of a method's gain is hindsight;
# - how to compute two features, and fit a correction on other hubs in twenty lines;
# - how to test it by leaving a hub out, and why a later season is a better test;
# - what the method `pretrained` adds to your correction, and where it failed.

# %% tags=["parameters"]
data = None  # "real" or "simulated"; None prefers real
hub = "us_covid"  # for the examples: "flusight", "us_covid" or "respicast"
model = "CEPH-Rtrend_covid"
location = "36"  # New York
round_number = 12  # which of the model's rounds to follow

# %%
import warnings

import numpy as np
import pandas as pd
import postforecasts as pf
from postforecasts import book
from scipy.optimize import minimize

# We study pretrained with no limit on harm, so the package need not warn of it.
warnings.filterwarnings("ignore", "Nothing limits the harm")
# Nor need it warn of large revisions, which are our subject.
warnings.simplefilter("ignore", pf.DoubtWarning)

# %% tags=["remove-cell"]
book.show_charts_offline()

# %% [markdown]
# ## First reports and final ones
#
# Three current {term}`hubs <hub>` keep their old releases of data. FluSight {cite:p}`mathis2024` forecasts weekly hospital
# admissions for influenza in the US states, and the US Covid-19 hub does the same for Covid-19. RespiCast forecasts the
# rates of two respiratory illnesses in European countries. For 2024-25 we have eight of FluSight's models and seven from each
# other hub, the hub's ensemble and baseline among them. For FluSight we have 2023-24 too. We know of no rule by which these
# models were picked, so they need not be typical of their hubs.
#
# A {term}`version` is the table of outcomes as it stood on one day. `versions` has a row for each first report and each
# {term}`revision`, with the day of its publication in `as_of`. We follow one model in one place
# ({numref}`fig-known-on-the-day`).

# %%
forecasts = book.load(hub, data)
versions = book.load_versions(hub, data)

model = book.example(forecasts, "model", model)
target = forecasts.target_type[forecasts.model == model].iloc[0]
forecasts = forecasts.query("model == @model and target_type == @target")
location = book.example(forecasts, "location", str(location))
rounds = forecasts.forecast_date.drop_duplicates().sort_values()
today = rounds.iloc[round_number - 1]

here = versions.query("location == @location and target_type == @target")
known = pf.outcomes_as_of(here, today)

# %% tags=["remove-input"]
final = pf.outcomes_as_of(here).set_index("target_end_date").true_value
newest = known.iloc[-1]
unit = book.target_name(target)
series = forecasts[forecasts.location == location]
series = series[series.forecast_date.isin(rounds.head(max(22, round_number)))]
book.revisions.known_on_the_day(series, versions, today, unit)

# %% [markdown] caption="fig-known-on-the-day"
# {{ unit }} in {{ book.place_name(hub, location) }}, as known on each forecast date, with the median and 90% interval of
# {{ model }}. The vertical bar is the revision still to come.<study> The newest report is nearly always too low, and the
# forecast starts from it.</study>

# %% [markdown]
# The figure opens on {{ f"{today.day} {today:%B %Y}" }}, when the newest report was
# {{ newest.true_value:,.0f }}. The final number for that week is {{ final[newest.target_end_date]:,.0f }}.<study> Admissions
# seemed to be falling, and were not. We chose this week for its large revision.</study> Move the slider to see the others.
# {numref}`tab-first-reports` covers all places.

# %% tags=["check", "active-py"]
first = book.revisions.first_reports(here)
first = first[first.target_end_date <= rounds.iloc[21]]
assert (first["first"] < first.final).mean() > 0.85
assert known.true_value.diff().iloc[-1] < 0
assert final.diff()[newest.target_end_date] > 0

# %% tags=["remove-input"]
firsts = {}
for name, current in book.CURRENT_HUBS.items():
    reports = book.revisions.first_reports(book.load_versions(name, data))
    prompt = reports.query("days <= 14 and final > 0 and location != 'US'")
    for kind, own in prompt.groupby("target_type"):
        share = own["first"] / own.final
        firsts[current.title, book.target_name(kind)] = {
            "Median first / final": share.median(),
            "Over 5% too low": (share < 0.95).mean(),
            "Over 5% too high": (share > 1.05).mean(),
        }
firsts = pd.DataFrame(firsts).T.rename_axis(["Hub", "Target"])
firsts.map("{:.0%}".format)

# %% [markdown] caption="tab-first-reports"
# First reports that came within a fortnight, against final values above zero.<study> In the US they are often too low
# and seldom too high. RespiCast's are mostly right.</study>

# %% [markdown] tags=["study"]
# RespiCast has a different problem. Its forecasts are due on Wednesday, and the week that ended on Sunday is not reported
# until Friday. So its "one week ahead" is a {term}`nowcast`. Chapter 6's rule, "known on the day after the week ends", would
# hand a method that very week, while the forecasters were still guessing it.

# %% tags=["check", "active-py"]
in_us = firsts.drop("RespiCast", level="Hub")
assert (in_us["Over 5% too low"] > 3 * in_us["Over 5% too high"]).all()
assert firsts.loc["RespiCast"].iloc[:, 1:].sum(axis=1).max() < 0.2
assert reports.days.min() == 5

# %% [markdown]
# ## What hindsight was worth
#
# With `versions=`, the package replays a hub with outcomes {term}`as reported`: each forecast learns only from the versions
# that were out by its forecast date. It is still *scored* against the final value.
#
# Such a replay has a strict test. Delete everything that came after some day, and run the method as a forecaster would
# have on that day. The replay on the whole hub must give the same numbers.

# %%
replay = pf.update_predictions(forecasts, "auto", versions=versions)["auto"]

then = forecasts[forecasts.forecast_date <= today].assign(true_value=np.nan)
published = versions[versions.as_of <= today]
live = pf.update_predictions(then, "auto", versions=published)["auto"]

assert np.allclose(replay.prediction[live.index], live.prediction)

# %% [markdown]
# Now we run CQR, uniform QSA and `auto` twice on every model, with final outcomes and as reported. We leave out the US national total,
# which would outweigh the states, and forecasts of weeks that had already been reported.
#
# Models differ greatly in their scores, so the worst of them would decide a mean over all forecasts. Instead each
# model and target gets a *ratio* of its summed {term}`WIS`,
#
# $$
# R = \frac{\sum \text{WIS}^{\text{adjusted}}}{\sum \text{WIS}^{\text{original}}} ,
# $$ (eq-wis-ratio)
#
# so that $R = 0.95$ is 5% better. FluSight's two seasons count as one record. We sum up a hub by the median of these ratios, and call that the *median model*. We also
# give their geometric mean, the *average model*. For its {term}`confidence interval` we divide each model's scores by
# their original total, and follow {doc}`Appendix A <../book/appendix_intervals>`. Over several hubs we
# take the geometric mean of either figure, and count the hubs as independent ({numref}`fig-hindsight`).

# %% tags=["remove-input"]
del replay, live
rivals = ["cqr", "qsa_uniform", "auto"]
configured = [pf.configure(name) for name in rivals]
titles = pd.Series(dtype=str)
reported = []
with_final = []
for number, (name, current) in enumerate(book.CURRENT_HUBS.items(), 1):
    table = book.load(name, data)
    is_real = not book.is_simulated(table)
    titles[name] = current.title if is_real else f"Simulated hub {number}"
    labels = {"hub": name, "data_set": titles[name]}

    reports = book.load_versions(name, data)
    methods = [*configured, book.pretrained.left_out(name)]
    sums = book.pretrained.summed_scores(table, reports, methods)
    reported.append(sums.assign(**labels))

    undated = pf.outcomes_as_of(reports).assign(as_of=pd.NaT)
    sums = book.pretrained.summed_scores(table, undated, configured)
    with_final.append(sums.assign(**labels))
    del table

left_out = pd.concat(reported, ignore_index=True)
with_final = pd.concat(with_final, ignore_index=True)
protocols = {
    "Final outcomes": book.season.summary(with_final),
    "As reported": book.season.summary(left_out),
}
both = pd.concat(protocols, names=["protocol"]).query("method in @rivals")
drawn = book.pretrained.as_changes(both.reset_index())
medians = both["median"].unstack("protocol")[list(protocols)] - 1
views = {
    name: book.diagrams.headline(drawn[drawn.data == name])
    for name in ["All", *titles]
}
overall = medians.xs("All", level="data_set").loc[rivals]
views["Median model"] = overall.map(book.verdict)
book.Tabs(views)

# %% [markdown] caption="fig-hindsight"
# The average model's change in WIS on today's hubs, with final outcomes and as reported, and its 95% confidence interval. The last
# tab has the median model.<study> `auto` gains most from hindsight, above all on RespiCast.</study>

# %% [markdown] tags=["study"]
# With final outcomes, `auto` makes RespiCast's median model
# {{ medians["Final outcomes"]["auto", "RespiCast"]:verdict }}. As reported, it is
# {{ medians["As reported"]["auto", "RespiCast"]:verdict }}. The method mixes in the latest outcome, and with final
# outcomes it knew a week that the forecasters did not.
#
# CQR and QSA had little to lose. Over the three hubs, neither makes the median model even 1% better, and `auto`
# makes it {{ overall["As reported"].auto:verdict }}. The forecasts do have faults. But a season holds only a wave or
# two, and by the time a model's record shows a fault, the wave has moved on.

# %% tags=["check", "active-py"]
means = both.ratio.unstack("protocol")
for figures in medians, means:
    hindsight = figures["As reported"] - figures["Final outcomes"]
    assert hindsight.idxmax() == ("auto", "RespiCast")
    assert hindsight[:, "All"].idxmax() == "auto"
assert overall["As reported"].drop("auto").min() > -0.01

# %% [markdown]
# ## Learning from other hubs
#
# One forecaster's record is short, but many forecasters have had many seasons. If they make the same mistakes, we can
# learn a correction once, on their records, and apply it to a new model from its first round. We will build one.
#
# ### Two features
#
# A *feature* is a number that is known on the forecast date, and may tell us how the forecast will err. We try two ideas.
#
# - Models may stray too far from the newest report. The *gap* is that report, less the model's median.
# - One place's weekly change is mostly noise, but a change that all places share is real. The *trend* is the step that
#   the newest report would take if it grew as the median place did last week.
#
# We work with square roots throughout. The noise of a count grows with its size, and that of its root hardly does, so
# large and small places can be set side by side. With $x$ the root of the newest report, $m$ the root of the model's
# median, and $g$ the median growth of the places' roots,
#
# $$
# \text{gap} = x - m, \qquad \text{trend} = g\,x .
# $$ (eq-features)
#
# The first function computes $x$ and the trend from the versions that were out on one day. The second gives each forecast
# of a hub one row, with a column for each level, its features and its WIS. The long table is sorted, so `reshape` finds
# the quantiles.

# %%
place = ["target_type", "location"]
levels = list(pf.HUB_LEVELS)


def reports_on(day, versions):
    published = versions[versions.as_of <= day]
    known = published.groupby([*place, "target_end_date"]).true_value.last()
    roots = np.sqrt(known.clip(0)).groupby(place)
    x = roots.nth(-1).droplevel("target_end_date")
    week_before = roots.nth(-2).droplevel("target_end_date")
    g = (x / week_before - 1).groupby("target_type").transform("median")
    return pd.DataFrame({"forecast_date": day, "x": x, "trend": g * x})


def examples(hub):
    long = book.load(hub, data)
    versions = book.load_versions(hub, data)
    rows = long[long["quantile"] == 0.5].reset_index(drop=True)
    rows[levels] = long.prediction.to_numpy().reshape(-1, len(levels))
    rows = rows.dropna(subset="true_value")
    days = rows.forecast_date.unique()
    reports = pd.concat(reports_on(day, versions) for day in days)
    rows = rows.merge(reports.reset_index(), how="left")
    rows["gap"] = rows.x - np.sqrt(rows[0.5])
    rows["wis"] = pf.wis(rows[levels], rows.true_value, levels)
    return rows.fillna({"gap": 0, "trend": 0}).assign(hub=hub)


past = pd.concat(map(examples, book.CURRENT_HUBS), ignore_index=True)

# %% tags=["check", "active-py"]
one = past.query("hub == @hub and model == @model and target_type == @target")
one = one.query("location == @location and forecast_date == @today")
assert np.allclose(one.x**2, newest.true_value)
assert (past[0.5] == past.prediction).all()

# %% [markdown]
# That makes {{ len(past):, }} examples. Do the features tell us anything? For {numref}`fig-features` we sort each hub's
# forecasts into ten groups by a feature, and take the median error of each group. The error is the root of the outcome
# less $m$, so above zero the forecasts were too low.

# %% tags=["hide-input"]
errors = np.sqrt(past.true_value.clip(0)) - np.sqrt(past[0.5])
views = {}
for feature in ["gap", "trend"]:
    heading = f"{feature.title()} (root scale)"
    points = pd.DataFrame({heading: past[feature], "Error": errors})
    points["Hub"] = past.hub.map(lambda name: book.CURRENT_HUBS[name].title)
    tenth = np.ceil(10 * points.groupby("Hub")[heading].rank(pct=True))
    points = points.groupby(["Hub", tenth.rename("tenth")]).median()
    views[feature.title()] = book.diagrams.lines(
        points.reset_index(), heading, "Error", "Hub", at_y=0
    )
book.Tabs(views)

# %% [markdown] caption="fig-features"
# The median error of the forecasts against each feature, in ten groups for each hub. A useless feature would give flat
# lines.<study> The error mostly rises with the gap. FluSight's left half is the exception: there, forecasts far above the
# newest report were still too low. The error rises with the trend on every hub.</study>

# %% tags=["check", "active-py"]
ends = {}
for feature in ["gap", "trend"]:
    tenth = np.ceil(10 * past.groupby("hub")[feature].rank(pct=True))
    ends[feature] = errors.groupby([past.hub, tenth]).median().unstack()
rise = ends["trend"][10] - ends["trend"][1]
assert rise.min() > 0
assert (ends["gap"][10] > ends["gap"][5]).all()
assert list(ends["gap"].index[ends["gap"][1] > 0]) == ["flusight"]

# %% [markdown]
# ### By hand
#
# Our correction moves all of a forecast's roots by one shift, a weighted sum of the features. With the *coefficients*
# $\beta_1$ and $\beta_2$, the quantile $q_\tau$ becomes
#
# $$
# q^*_\tau = \big(\sqrt{q_\tau} + \beta_1\,\text{gap} + \beta_2\,\text{trend}\big)_+^{\,2} .
# $$ (eq-small-fit)
#
# Say that the newest report is 100, and that the median place's root grew by 5% last week. A model gives the quantiles 121,
# 144 and 169. Try $\beta_1 = 0.3$ and $\beta_2 = 0.4$.
#
# 1. The roots of the quantiles are 11, 12 and 13, and that of the report is 10.
# 2. The gap is $10 - 12 = -2$, and the trend is $0.05 \times 10 = 0.5$.
# 3. The shift is $0.3 \times (-2) + 0.4 \times 0.5 = -0.4$.
# 4. The roots become 10.6, 11.6 and 12.6, and the quantiles 112.4, 134.6 and 158.8.
#
# The model expected much faster growth than the other places show, so we lowered its forecast.
#
# ### The fit
#
# Which coefficients are best? As with QSA, those that would have scored best. We minimise the mean of the ratios in equation
# {eq}`eq-wis-ratio`, so that every model counts alike, whatever the size of its scores. `minimize` starts from zero, which
# leaves the forecasts alone, and walks downhill.


# %%
def adjusted(rows, beta):
    shift = rows[beta.index].to_numpy() @ beta.to_numpy()
    roots = np.sqrt(rows[levels].to_numpy()) + shift[:, None]
    return np.maximum(roots, 0) ** 2


def ratios(rows, beta):
    new = pf.wis(adjusted(rows, beta), rows.true_value, levels)
    models = rows.assign(new=new).groupby(["hub", "model", "target_type"])
    return models.new.sum() / models.wis.sum()


def fit(rows, features=("gap", "trend")):
    def loss(values):
        return ratios(rows, pd.Series(values, features)).mean()

    best = minimize(loss, np.zeros(len(features)), tol=1e-3)
    return pd.Series(best.x, features)


beta = fit(past)
print(beta.round(2).to_dict())

# %% tags=["check", "active-py"]
toy = pd.DataFrame([np.interp(levels, [0.25, 0.5, 0.75], [121, 144, 169])])
toy = toy.set_axis(levels, axis=1).assign(gap=-2, trend=0.5)
by_hand = adjusted(toy, pd.Series({"gap": 0.3, "trend": 0.4}))[0, [0, 11, -1]]
assert np.allclose(by_hand, [112.4, 134.6, 158.8], atol=0.05)

# %% [markdown]
# The coefficients read as advice to a forecaster: go {{ beta.gap:.0% }} of the way back to the newest report, and then add
# {{ beta.trend:.0% }} of the shared trend.
#
# ### Leave a hub out
#
# These coefficients have seen every outcome, so their score on the same forecasts proves nothing. Nor would it help to hold
# out one model, since the other models of its hub met the same outcomes. We want to know how the correction does on an
# epidemic that it has not seen. So we fit on two hubs, score on the third, and give each hub its turn
# ({numref}`tab-small-fit`).

# %%
fits = {}
held_out = {}
for name in book.CURRENT_HUBS:
    fits[name] = fit(past[past.hub != name])
    held_out[name] = ratios(past[past.hub == name], fits[name])

# %% tags=["remove-input"]
from postforecasts.book.tables import round_sums

SMALL = "Two features"
mine = [
    round_sums(rows, adjusted(rows, fits[name]), SMALL, titles[name])
    for name, rows in past.groupby("hub")
]
left_out = pd.concat([left_out, *mine], ignore_index=True)
earlier = book.season.summary(left_out)


def in_words(rows):
    return pd.DataFrame(
        {
            "Median model": (rows["median"] - 1).map(book.verdict),
            "Hub's ensemble": (rows.ensemble - 1).map(book.verdict),
            "Worst model": (rows.worst - 1).map(book.verdict),
        }
    )


small = earlier.loc[SMALL]
learnt = pd.DataFrame(fits).T.rename(index=titles, columns=str.title)
learnt = learnt.map("{:.2f}".format).join(in_words(small))
learnt.rename_axis("Hub left out")

# %% [markdown] caption="tab-small-fit"
# The coefficients that were fitted without each hub, and the WIS that they give on that hub in 2023-25.<study> The
# coefficients are alike, and the gains small.</study>

# %% [markdown] tags=["study"]
# Whichever hub is left out, the advice is much the same, so these habits are not one hub's alone. Over the three hubs the median
# model is {{ small["median"].All - 1:verdict }}. The average model is {{ small.ratio.All - 1:verdict }} (95% interval:
# {{ book.verdict_interval(small.lower.All - 1, small.upper.All - 1) }}). That is about what `auto` gains, and
# it needs no record of the model. But a hub's ensemble has fewer faults to correct, and on the US Covid-19 hub the same shift does it harm.

# %% tags=["check", "active-py"]
for name, own in held_out.items():
    assert np.isclose(own.median(), small["median"][titles[name]])
assert pd.DataFrame(fits).stack().between(0.2, 0.6).all()
assert abs(small["median"].All - earlier["median"]["auto", "All"]) < 0.01
assert small.ensemble["US Covid-19"] > 1.05

# %% [markdown]
# :::{important}
# Leaving a hub out keeps it from the fit, but not from the design. Both features come from `pretrained`, which we designed on
# these three hubs. We then tried several small fits on them, and kept a simple one that did
# well. And the fit without one hub still uses the other hubs' *later* dates. So {numref}`tab-small-fit` is optimistic.
# :::
#
# ## From two features to `pretrained`
#
# The package's method `pretrained` is the same idea with more features. To see how, rewrite the new median of equation
# {eq}`eq-small-fit`, on the root scale, as an average:
#
# $$
# \begin{gathered}
# m^* = (1 - \beta_1)\,m + \beta_1\,c, \\
# c = x + (\beta_2 / \beta_1)\,\text{trend} .
# \end{gathered}
# $$ (eq-small-average)
#
# So you have averaged the model with a {term}`baseline` forecast $c$, the newest report plus a trend, and given that baseline
# the weight $\beta_1$. The method `pretrained` goes further in three ways.
#
# 1. **A better baseline.** It has seven features, among them the usual revision, and what happened in the same weeks a
#    year ago.
# 2. **A weight that follows the record.** The baseline gets more weight when the model has been doing worse than it.
# 3. **A spread.** The baseline has quantiles of its own, so the average changes the width too ({numref}`fig-blend`).
#
# {doc}`Appendix E <../book/appendix_pretrained>` has the full recipe, and measures what each group of features is worth.

# %%
unseen = book.pretrained.left_out(hub)  # pretrained, fitted without this hub
alone, half = book.pretrained.fixed_blends(hub)  # its baseline at fixed weights
runs = pf.update_predictions(then, [alone, unseen], versions=published)
last = "location == @location and forecast_date == @today"
shown = pf.collect_predictions(runs).query(last)

# %% tags=["remove-input"]
book.diagrams.side_by_side(shown, unit, pf.outcomes_as_of(here), known)

# %% [markdown] caption="fig-blend"
# One round of {{ model }} in {{ book.place_name(hub, location) }}: medians, with 50% and 90% intervals. `pretrained` is a weighted
# average of the original forecast and a statistical baseline.

# %% [markdown]
# We judge it as we judged the small fit, with coefficients that were fitted without the hub in question
# ({numref}`fig-left-out-models`).

# %% tags=["remove-input"]
each = book.pretrained.model_ratios(left_out)
each = each[each.method.isin([SMALL, "pretrained"])]
each = each.sort_values("method", kind="stable")
book.Tabs(
    {
        name: book.harm.model_dots(
            own.assign(data_set=own.method.replace(book.NAMES))
        )
        for name, own in each.groupby("data_set")
    }
)

# %% [markdown] caption="fig-left-out-models"
# The change in WIS on a hub that was left out of the fit, in 2023-25, with a dot for each model and target.<study>
# `pretrained` gains more than two features do, and has smaller losses.</study>

# %% [markdown] tags=["study"]
# Over the three hubs, `pretrained` makes the median model {{ earlier["median"]["pretrained", "All"] - 1:verdict }}, and the
# worst {{ earlier.worst["pretrained", "All"] - 1:verdict }}. But we compared about 90 designs for it, and chose among them on
# these hubs, so this result is more optimistic still.

# %% tags=["check", "active-py"]
assert (earlier["median"]["pretrained"][small.index] < small["median"]).all()
assert (earlier.worst["pretrained"][small.index] < small.worst).all()

# %% [markdown]
# ## The test: a later season
#
# A result is {term}`out of sample` only if neither the fit nor the design saw the data. We released `pretrained` on
# 21 December 2026 (commit `238e3c3`), and only then added the season of 2025-26 to this project. That season was over by
# then, so this is a replay, and not a live trial. It has the same eight FluSight models, and every model of the other two
# hubs. On the US hubs we score admissions, and a model and target counts from twelve rounds on.
#
# Your correction takes the same test in two lines, with the coefficients from all of 2023-25. We designed it when we already
# knew how `pretrained` had done in this season, so for it the test is not strictly out of sample.
# {numref}`tab-first-test` has the results.

# %%
later = pd.concat(map(examples, book.LATER_SEASON), ignore_index=True)
tested = ratios(later, beta)

# %% tags=["remove-input"]
blends = book.pretrained.fixed_blends()
sums = book.season.scores(data, ["auto", *blends, "pretrained"], lower_limit=0)
later_titles = sums.groupby("hub").data_set.first()
mine = pd.concat(
    round_sums(rows, adjusted(rows, beta), SMALL, later_titles[name])
    for name, rows in later.groupby("hub")
)
counted = sums[["hub", "model", "target_type"]].drop_duplicates()
sums = pd.concat([sums, mine.merge(counted)], ignore_index=True)
test = book.season.summary(sums)

three = pd.MultiIndex.from_product(
    [later_titles[list(book.LATER_SEASON)], ["auto", SMALL, "pretrained"]],
    names=["Hub", "method"],
)
rows = test.swaplevel().reindex(three)
worse = rows.harmed.astype(str) + " of " + rows.models.astype(str)
in_words(rows).assign(**{"Made worse": worse})

# %% [markdown] caption="tab-first-test"
# WIS in 2025-26 against the unadjusted forecasts, with outcomes as reported. `auto`, the default of the command `adjust`,
# learns only from each model's own record.<study> `pretrained` gained on two hubs, and lost on FluSight.</study>

# %% tags=["remove-cell", "study"]
full = test.loc["pretrained"]
european = book.pretrained.model_ratios(sums).query(
    "method == 'pretrained' and data_set == 'RespiCast'"
)
best = european.loc[european.ratio.idxmin()]
without_best = np.exp(np.log(european.ratio.drop(best.name)).mean())

# %% [markdown] tags=["study"]
# `pretrained` made the median model {{ full["median"].RespiCast - 1:verdict }} on RespiCast, and
# {{ full["median"]["US Covid-19"] - 1:verdict }} on the US Covid-19 hub. On FluSight it made the median model
# {{ full["median"].FluSight - 1:verdict }}, and the hub's ensemble {{ full.ensemble.FluSight - 1:verdict }}. It had
# raised the forecasts just as the wave turned. No hub that was left out had shown such a loss.
#
# Your correction failed there too, and by more. Nine tenths of its net loss came from the rounds of 3 and 10 January 2026,
# when it extended a trend that had just ended. `auto` gained less than `pretrained` where that did well, but its worst model
# was only {{ test.worst["auto", "All"] - 1:verdict }}.
#
# We lead with the median because one model can decide a mean. RespiCast's average model is {{ full.ratio.RespiCast - 1:verdict }}.
# But one very poor model becomes {{ best.ratio - 1:verdict }} on one target, and without that ratio the average is
# {{ without_best - 1:verdict }}.

# %% tags=["check", "active-py"]
assert full.ensemble.FluSight > 1.05 > earlier.worst["pretrained", "All"]
assert full["median"].FluSight > 1
assert (full.harmed < full.models / 2)[["RespiCast", "US Covid-19"]].all()
assert without_best - full.ratio.RespiCast > 0.04
flu = mine[mine.data_set == "FluSight"]
lost = (flu.wis - flu.original_wis).groupby(flu.forecast_date).sum()
assert 0.87 < lost["2026-01-03":"2026-01-10"].sum() / lost.sum() < 0.93
assert test["median"][SMALL, "FluSight"] > full["median"].FluSight
counts = pd.MultiIndex.from_frame(counted)
assert np.isclose(tested[counts].max(), test.worst[SMALL, "All"])

# %% [markdown]
# ### Is it more than an average?
#
# Averaging two forecasts usually helps, however it is done ({doc}`chapter 5 <05_ensembles>`). So `pretrained` has two more
# rivals: its baseline alone, and a fixed half-and-half of the model and that baseline. {numref}`tab-comparators` sets
# them side by side.

# %% tags=["remove-input"]
order = ["auto", SMALL, alone.name, half.name, "pretrained"]
rival = test.xs("All", level="data_set").loc[order]
table = in_words(rival).drop(columns="Hub's ensemble")
table.insert(1, "Average model", (rival.ratio - 1).map(book.verdict))
ends = map(book.verdict_interval, rival.lower - 1, rival.upper - 1)
table.insert(2, "Its 95% interval", list(ends))
table

# %% [markdown] caption="tab-comparators"
# WIS in 2025-26 over the three hubs, with outcomes as reported.<study> A fixed average with the baseline helps the median
# model nearly as much as `pretrained` does, but its worst loss is over twice as large.</study>

# %% [markdown] tags=["study"]
# The half-and-half makes the median model {{ rival["median"][half.name] - 1:verdict }}, against
# {{ rival["median"].pretrained - 1:verdict }} for `pretrained`. For a typical model, then, most of the gain comes from
# averaging with a decent statistical model. The learnt weights add larger gains on poor models, and a smaller loss at worst.
#
# That loss was still {{ rival.worst.pretrained - 1:.1% }}, and nothing in the fit bounds it.
# {doc}`Chapter 9 <09_limit_on_harm>` shows the week that went wrong, and adds a limit on a season's loss that holds as long
# as the outcomes are not revised. For real submissions use `guarded`, which is `pretrained` under that limit.
# {doc}`The results page <../book/results>` tests every method on nine further seasons, from four national hubs.

# %% tags=["check", "active-py"]
gain = 1 - rival["median"]
assert 0.8 < gain[half.name] / gain.pretrained < 1
assert rival.ratio.idxmin() == "pretrained"
assert rival.worst[half.name] - 1 > 2 * (rival.worst.pretrained - 1)

# %% [markdown]
# ## What to remember
#
# - The newest report is the one that a forecast leans on most, and the one most likely to change. Judge a method on outcomes
#   as reported.
# - Forecasters share habits, so a correction can be learnt on other hubs: choose features, and minimise the past WIS.
# - Such a correction is an average with a baseline. Compare it with a fixed average.
# - Leaving a hub out tests the fit. Only data that played no part in the design test the method.
#
# ## Exercises
#
# :::{admonition} Exercise 8.1
# Your hub keeps no versions. Could you get an honest answer from its final outcomes, by not using the latest week? Score
# `auto` on this chapter's `forecasts` with `reporting_delay=8`, and compare that with `versions=versions`.
# :::

# %% tags=["solution"]
ways = {
    "Final outcomes": {},
    "Final outcomes, a week late": {"reporting_delay": 8},
    "As reported": {"versions": versions},
}
tried = []
for way, options in ways.items():
    scores = pf.score_methods(forecasts, "auto", **options)
    tried.append(pf.eval_methods(scores).assign(outcomes=way))
tried = pd.concat(tried)
tried[["outcomes", "relative_change", "lower", "upper"]]

# %% [markdown] tags=["solution"]
# A delay removes the hindsight, but it also throws away the first report, which is imperfect and still useful.<study>
# Here the two effects happen to cancel.</study> Without versions, run both, and start saving each week's release.

# %% tags=["check", "active-py"]
with_hindsight, delayed, as_reported = tried.relative_change
assert abs(delayed - as_reported) < 0.01
assert with_hindsight < as_reported - 0.03

# %% [markdown]
# :::{admonition} Exercise 8.2
# A hub's baseline puts its median on the newest report, here 400. The median place's root grew by 10% last week. By hand,
# where does equation {eq}`eq-small-fit` move that median, with $\beta_1 = 0.3$ and $\beta_2 = 0.4$? What happens if
# this is the week of the peak?
# :::

# %% tags=["solution"]
x = np.sqrt(400)
print(round((x + 0.3 * 0 + 0.4 * 0.1 * x) ** 2, 1))

# %% [markdown] tags=["solution"]
# The gap is 0 and the trend is 2, so the root goes from 20 to 20.8. At the peak that is the wrong way. The trend is steep
# just before a sharp peak, when the counts and the scores are largest too, so one such week can undo a season's gain.

# %% [markdown]
# :::{admonition} Exercise 8.3
# First reports are often too low, so perhaps every forecast should be raised in proportion to the newest report. Add the
# column `x` as a third feature, with 0 where it is missing. Leave FluSight out, and compare with the two features, both on
# the hubs of the fit and on FluSight.
# :::

# %% tags=["solution"]
richer = past.fillna({"x": 0})
is_left_out = richer.hub == "flusight"
third = fit(richer[~is_left_out], ["gap", "trend", "x"])
compared = pd.DataFrame()
for label, values in {"Two": fits["flusight"], "Three": third}.items():
    found = ratios(richer, values)
    compared.loc[label, "Hubs of the fit"] = found.drop("flusight").mean()
    compared.loc[label, "FluSight, left out"] = found["flusight"].mean()
(compared - 1).map(book.verdict).rename_axis("Features")

# %% [markdown] tags=["solution"]
# On the hubs of the fit a further feature cannot do harm, since its coefficient could be zero. Only the hub that was left out
# can judge it.<study> Here it adds nothing.</study> If you go on trying features until that column looks good, you have fitted to that hub too.

# %% tags=["check", "active-py"]
assert compared.diff().abs().max(axis=None) < 0.002

# %% [markdown]
# ## Further reading
#
# - {cite:t}`reinhart2021` describe a public archive of Covid-19 indicators that keeps every version, and why it must.
# - {cite:t}`epimodulation2025` address the turn of a wave, which our features do not foresee. Their *epimodulation* builds
#   into any forecast that growth slows as immunity builds.
# - {cite:t}`mathis2024` evaluate two seasons of FluSight, its ensemble and its baseline.
# - {doc}`Chapter 11 <11_your_own_method>` shows how to run a correction like yours on the {term}`benchmark`.
