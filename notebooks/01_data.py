# %% [markdown]
# # Forecasts and their scores
#
# A forecaster says that next week's cases will lie between 800 and 1,200, with probability 90%. Over a season, three
# outcomes in ten fall outside such intervals. Can we repair the forecasts from their track record alone, without
# touching the model? That is {term}`post-processing`. First we need data, and a way to tell whether a repair has
# worked.
#
# In this chapter you will learn
#
# - what a quantile forecast is, and who made the forecasts in our two data sets;
# - how the pinball loss scores one quantile, and the weighted interval score a whole forecast;
# - what calibration and sharpness are, and how to read a PIT histogram;
# - how to test a method on forecasts that it has not seen, and tell a real gain from luck.
#
# You need a first course in probability, and enough Python to read NumPy and pandas.
#
# :::{note}
# Chapters 1 to 4 follow {cite:t}`herp2022`, which we call *the study*. They use its rule for what a method may learn from, the
# {term}`protocol` `one_step`, which lets a method see some outcomes early. {doc}`Chapter 6 <06_real_time>` repeats the
# analysis with only what was known on the day.
# :::

# %% tags=["parameters"]
data = None  # "real" or "simulated"; None prefers real
model = "EuroCOVIDhub-ensemble"
location = "DE"
cv_init_training = 0.5

# %% [markdown]
# ## Quantile forecasts
#
# A quantile forecast says how likely each number of cases is. Its {term}`quantile` at {term}`level` $\tau$ is the value
# that the {term}`outcome` should stay below with probability $\tau$. If the quantile at level 0.95 is 1,200, the
# forecaster gives one chance in twenty to more than 1,200 cases. The quantile at level 0.5 is the *median*.
#
# A level $\tau$ below 0.5 and its partner $1 - \tau$ make a {term}`central interval`. The quantiles at 0.05 and 0.95
# bound the 90% interval, which should miss one outcome in ten: one in twenty on each side. We write $\alpha = 2\tau$
# for this probability of a miss.
#
# A forecast {term}`hub` collects such forecasts from many teams, in one format. In each weekly {term}`round`, a team
# forecasts each place for each of the next four weeks. The number of weeks ahead is the {term}`horizon`. What is
# forecast, such as cases or deaths, is the {term}`target`, and the last day of the week in question is the *target
# date*.
#
# We load two such collections. `pf` is the package, and `book` holds helpers for these chapters: its `load` calls
# `pf.load_uk()` and `pf.load_hub()`. `data`, `model` and `location` are *Parameters of this chapter*.

# %%
import numpy as np
import pandas as pd
import postforecasts as pf
from postforecasts import book

uk = book.load("uk", data)
hub = book.load("hub", data)

# %% tags=["remove-cell"]
book.show_charts_offline()
model = book.example(hub, "model", model)
location = book.example(hub, "location", location)
place = hub.loc[hub.location == location, "location_name"].iloc[0]

# %% [markdown]
# The data are one long table with a row for each quantile. {numref}`tab-rows` shows five.

# %%
series = hub.query(
    "model == @model and location == @location"
    " and target_type == 'Cases' and horizon == 2"
)
first = series[series.forecast_date == series.forecast_date.min()]
rows = first.query("quantile in [0.05, 0.25, 0.5, 0.75, 0.95]")
dated = ["forecast_date", "target_end_date"]
rows[[*dated, "quantile", "prediction", "true_value"]]

# %% [markdown] caption="tab-rows"
# Five of the {{ len(first) }} rows of one forecast by {{ model }}: cases per 100,000 people in {{ place }}, two weeks
# ahead. The outcome repeats on every row.

# %% [markdown]
# {numref}`tab-columns` explains all the columns.

# %% tags=["remove-input"]
book.column_guide()

# %% [markdown] caption="tab-columns"
# The columns of the long table. Every function in the package takes the first nine.

# %% [markdown]
# A {term}`forecast` is the {{ len(first) }} rows that share a model, location, target, horizon and target date. A
# {term}`series` is the forecasts that share the first four of these, one for each week. Post-processing learns from the
# past of a series.
#
# {numref}`fig-ribbons` draws whole rounds: each ribbon is the four forecasts of one day.

# %%
dates = hub.forecast_date.unique()[::4]
pf.plot_forecasts(
    hub,
    location,
    "Cases",
    models=model,
    forecast_dates=dates,
    unit="Cases per 100,000",
)

# %% [markdown] caption="fig-ribbons"
# Forecasts by {{ model }} for {{ place }}: the median as a line, the 50% and 90% intervals as ribbons, and the outcomes
# as points. Uncertainty grows with the horizon.

# %% [markdown]
# ## Two data sets
#
# The UK and European data sets hold weekly Covid-19 cases and deaths from 2021 ({numref}`tab-sizes`). In the UK
# Covid-19 Crowd Forecasting Challenge, people forecast the United Kingdom through one summer {cite:p}`bosse2024`. The
# European Covid-19 Forecast Hub collected forecasts for many countries, most of them from computer models
# {cite:p}`sherratt2023`. We give all values per 100,000 people, so that large countries do not decide every average.

# %% tags=["hide-input"]
everyone = {
    "UK": book.load("uk", data, complete=False),
    "Europe": book.load("hub", data, complete=False),
}
counted = {
    "model": "Models",
    "location": "Locations",
    "forecast_date": "Forecast dates",
}
tables = {
    "UK, all": everyone["UK"],
    "UK, study": uk,
    "Europe, all": everyone["Europe"],
    "Europe, study": hub,
}
pd.DataFrame(
    {
        "Data": name,
        **table[list(counted)].nunique().rename(counted),
        "Rows": len(table),
    }
    for name, table in tables.items()
)

# %% [markdown] caption="tab-sizes"
# The UK and European data in full, and the complete part of each that the study uses.

# %% [markdown]
# Teams join late, skip weeks and leave ({numref}`fig-who`). For a fair comparison, the study keeps only the models and
# countries with no gaps ({numref}`tab-cleaning`). The package handles gaps: `complete=False` loads everyone.

# %% tags=["hide-input"]
book.Tabs(
    {
        name: book.diagrams.calendar(table)
        for name, table in reversed(everyone.items())
    }
)

# %% [markdown] caption="fig-who"
# Who forecast what and when, for up to 35 of the most active forecasters.<study> Only a few never missed a week and
# covered many countries.</study>

# %% tags=["hide-input"]
pd.concat(
    [
        book.cleaning("uk", uk).assign(data="UK"),
        book.cleaning("hub", hub).assign(data="Europe"),
    ]
)[["data", "step", "rows"]]

# %% [markdown] caption="tab-cleaning"
# Rows left after each step of cleaning.<study> In Europe the demand for complete series costs the most.</study>

# %% tags=["check", "active-py"]
steps = book.cleaning("hub", hub).set_index("step").rows
assert steps.diff().idxmin() == "Complete models and countries"
assert hub.model.nunique() < everyone["Europe"].model.nunique() / 4

# %% [markdown] tags=["study"]
# ### Who the forecasters are
#
# Six forecasters are left in each data set, and the tables call each a `model`, even a person. Two are in both sets.
# `EuroCOVIDhub-baseline` is the hub's {term}`baseline`: it expects the latest count to repeat, and a model that cannot
# beat it has added nothing. `EuroCOVIDhub-ensemble` is the hub's {term}`ensemble`, which combines the teams' forecasts.
#
# In the UK, `seabbs` is one participant, and `epiforecasts-EpiExpert` is the median of the crowd. Its variant `_direct`
# combines those who stated cases and deaths directly, and `_Rt` those who forecast the reproduction number. The app for
# direct forecasts forced symmetric intervals: a person set a median and a width, and could not stretch one tail alone.
# For `seabbs`, as for most, the symmetry is on the log scale: a bound at twice the median has its partner at half.
#
# In Europe, by their teams' accounts, `epiforecasts-EpiNow2` and `ILM-EKF` track the reproduction number,
# `IEM_Health-CovidProject` is a compartmental model, and `USC-SIkJalpha` has infection rates that adapt to trends. Our
# methods use none of this: they see only quantiles and outcomes.

# %% tags=["check", "active-py"]
own = uk.query("model == 'seabbs' and quantile in [0.05, 0.5, 0.95]")
low = own.prediction[own["quantile"] == 0.05].to_numpy()
mid = own.prediction[own["quantile"] == 0.5].to_numpy()
high = own.prediction[own["quantile"] == 0.95].to_numpy()
assert np.allclose(high / mid, mid / low, rtol=0.02)

# %% [markdown]
# ## Scoring one quantile
#
# How good is a quantile, once the outcome is known? The distance between the two will not do. A quantile at level 0.75
# is *meant* to lie above three outcomes in four, and a score should not punish it for that.
#
# Think of a hospital that has to prepare beds. A spare bed costs 0.25, and a missing bed three times as much, 0.75. If
# it prepares $q$ beds and $y$ patients come, the error is $e = y - q$, and the cost is the {term}`pinball loss` with
# $\tau = 0.75$:
#
# $$
# \rho_\tau(e) = \begin{cases} \tau\,e & \text{if } e \ge 0, \\ (1 - \tau)\,|e| & \text{if } e < 0. \end{cases}
# $$ (eq-pinball)
#
# Suppose that 80, 90, 100, 110 and 140 patients are equally likely. With 100 beds, the five possibilities cost 5, 2.5,
# 0, 7.5 and 30, which is 9 on average. With 110 beds they cost 7.5, 5, 2.5, 0 and 22.5, or 7.5 on average. With 120
# beds the average is up again, at 8. {numref}`fig-pinball` tries more numbers, and two other levels.


# %%
def pinball(error, level):
    return np.maximum(level * error, (level - 1) * error)


# %% tags=["hide-input"]
patients = np.array([80, 90, 100, 110, 140])
costs = pd.DataFrame(
    [
        (beds, pinball(patients - beds, level).mean(), f"level {level}")
        for level in (0.25, 0.5, 0.75)
        for beds in range(70, 151, 10)
    ],
    columns=["Stated quantile (beds)", "Mean loss (beds)", "Level"],
)
book.diagrams.lines(costs, *costs.columns)

# %% [markdown] caption="fig-pinball"
# The mean pinball loss when 80, 90, 100, 110 or 140 patients are equally likely. Each curve is lowest at the true
# quantile of its level: 90, 100 and 110.

# %% tags=["check", "active-py"]
assert pinball(patients - 100, 0.75).tolist() == [5, 2.5, 0, 7.5, 30]
assert pinball(patients - 110, 0.75).tolist() == [7.5, 5, 2.5, 0, 22.5]
assert pinball(patients - 120, 0.75).mean() == 8
lowest = costs.groupby("Level")["Mean loss (beds)"].idxmin()
assert costs.iloc[lowest, 0].tolist() == [90, 100, 110]

# %% [markdown]
# Why is the true quantile the cheapest? The hospital has $q$ beds, which suffice with probability $F(q)$. Add one more.
# With probability $F(q)$ it stays empty and costs $1 - \tau$. Otherwise it is needed and saves $\tau$. So the expected
# loss changes by
#
# $$
# (1 - \tau)\,F(q) - \tau\,\big(1 - F(q)\big) = F(q) - \tau .
# $$ (eq-pinball-slope)
#
# Between 100 and 110 beds, this slope is $0.6 - 0.75 = -0.15$, so ten more beds save 1.5, as we found. Past 110 it is
# $0.8 - 0.75 = 0.05$, and more beds cost more. The loss stops falling just where $F(q)$ reaches $\tau$, and that is the
# definition of the quantile.
#
# The pinball loss is therefore a {term}`proper score` {cite:p}`gneiting2007`: forecasters expect their best score when
# they report what they believe. {doc}`Chapter 3 <03_qsa>` builds a method on equation {eq}`eq-pinball-slope`.
#
# ## The weighted interval score
#
# To score a whole forecast, we start with one interval. It has a lower bound $l$ at level $\tau = \alpha / 2$, and an
# upper bound $u$ at level $1 - \tau$. Add their two pinball losses.
#
# - If the outcome is inside, the lower bound pays $\tau(y - l)$ and the upper bound $\tau(u - y)$. The sum is
#   $\tau(u - l)$, wherever in the interval the outcome fell.
# - If the outcome is above, the lower bound still pays $\tau(y - l)$, but the upper bound pays $(1 - \tau)(y - u)$.
#   The sum is $\tau(u - l) + (y - u)$: the same as before, plus the size of the miss.
# - An outcome below is the mirror image.
#
# With $x_+$ for $\max(x, 0)$, one formula covers the three cases:
#
# $$
# \begin{aligned}
# S_\alpha = {} & \tfrac{\alpha}{2}(u - l) && \text{dispersion} \\
# & + (l - y)_+ && \text{overprediction} \\
# & + (y - u)_+ && \text{underprediction}
# \end{aligned}
# $$ (eq-interval-score)
#
# {term}`Dispersion` is the charge for width. {term}`Overprediction` is the charge for a forecast that was too high, and
# {term}`underprediction` for one that was too low. (Papers call $2 S_\alpha / \alpha$ the *interval score*, and
# $\alpha / 2$ its weight.)
#
# In {numref}`fig-interval`, drag the green interval, or draw a new one, and move the outcome. Widening it raises the
# dispersion, which you pay whatever happens, and makes a miss cheaper. Then choose a 98% interval: where misses should
# be rare, width is cheap.

# %% tags=["remove-input"]
book.diagrams.interval_explorer()

# %% [markdown] caption="fig-interval"
# The weighted score of one interval for every possible outcome. It is flat inside the interval, and rises by one for
# each case by which the interval misses.

# %% [markdown]
# ### From intervals to a forecast
#
# A forecast has $K$ intervals and a median $m$, whose pinball loss is $|y - m| / 2$. The *weighted interval score*
# ({term}`WIS`) of {cite:t}`bracher2021` adds them all up, and divides by the number of intervals, with the median
# counting as half of one:
#
# $$
# \mathrm{WIS} = \frac{\tfrac12 |y - m| + \sum_{k=1}^{K} S_{\alpha_k}}{K + 1/2} .
# $$ (eq-wis)
#
# The numerator is the sum of $2K + 1$ pinball losses, so WIS is simply twice the mean pinball loss. Lower is better.
# Read it as an absolute error, in the outcome's unit, that also judges the stated uncertainty. With many evenly spaced
# levels it tends to the continuous ranked probability score ({term}`CRPS`).
#
# ### By hand
#
# Take a median of 100, an 80% interval from 80 to 120, and an outcome of 140. Here $\alpha = 0.2$ and $K = 1$.
#
# 1. The interval pays $0.1 \times 40 = 4$ for dispersion, and $140 - 120 = 20$
#    for underprediction.
# 2. The median pays $40 / 2 = 20$. It was too low, so that counts as underprediction too, which makes 40.
# 3. Equation {eq}`eq-wis` divides by 1.5. That leaves $4 / 1.5 = 2.67$ for dispersion and $40 / 1.5 = 26.67$ for
#    underprediction, and a WIS of 29.33.
#
# The three pinball losses are 6, 20 and 18, and twice their mean is 29.33 again ({numref}`tab-by-hand`).

# %%
toy = book.toy_series([80, 100, 120], outcomes=[140], levels=[0.1, 0.5, 0.9])
parts = ["wis", "dispersion", "overprediction", "underprediction"]
pf.score(toy)[parts]

# %% [markdown] caption="tab-by-hand"
# The score of a median of 100 and an 80% interval from 80 to 120, for an outcome of 140. The parts add up to WIS.

# %% tags=["check", "active-py"]
assert np.allclose(pf.score(toy)[parts], np.array([44, 4, 0, 40]) / 1.5)
assert np.allclose(pinball(140 - toy.prediction, toy["quantile"]), [6, 20, 18])

# %% [markdown]
# ### In NumPy
#
# Here is the whole score, for quantiles `q` in the order of their levels. Reversing `q` puts each quantile opposite its
# partner, and the median opposite itself. So the mean over levels counts each interval twice and the median once, just
# as equation {eq}`eq-wis` asks.


# %%
def my_wis(q, y, levels):
    is_lower = levels <= 0.5
    lower = np.where(is_lower, q, q[::-1])
    upper = np.where(is_lower, q[::-1], q)
    half_alpha = np.minimum(levels, 1 - levels)
    dispersion = np.mean(half_alpha * (upper - lower))
    over = np.mean(np.maximum(lower - y, 0))
    under = np.mean(np.maximum(y - upper, 0))
    return dispersion + over + under, dispersion, over, under


# %% [markdown]
# We hold it to the package, and to the pinball loss, on our first series. A false `assert` would stop this book's
# build.

# %%
for _, forecast in series.groupby("target_end_date"):
    q = forecast.prediction.to_numpy()
    levels = forecast["quantile"].to_numpy()
    y = forecast.true_value.iloc[0]
    mine = my_wis(q, y, levels)
    assert np.allclose(mine, pf.score(forecast)[parts])
    assert np.isclose(mine[0], 2 * pinball(y - q, levels).mean())

# %% [markdown]
# ## Calibration and sharpness
#
# A good forecast is as sharp as it can be while staying calibrated {cite:p}`gneiting2007calibration`.
#
# - {term}`Calibration` means that the stated probabilities come true: the 90% intervals hold 90% of the outcomes, and
#   likewise at every level. The share that they do hold is their {term}`coverage`.
# - {term}`Sharpness` means that the intervals are narrow. It can be judged before any outcome is known.
#
# Neither is enough. A single number is sharp, and nearly always wrong. Giving the range of all past years every week
# may be calibrated, but says nothing about next week. WIS weighs the two: dispersion charges for a lack of sharpness,
# and the other parts for misses.
#
# To see *how* calibration fails, note the level at which each outcome fell. An outcome on the 0.3 quantile gets 0.3.
# This is its probability integral transform ({term}`PIT`). A calibrated forecaster has a tenth of the outcomes below
# the 0.1 quantile, a tenth between that and the 0.2 quantile, and so on: the histogram of the PITs is flat. Try the
# sliders of {numref}`fig-pit-explorer`.
#
# 1. At a spread ratio of 0.6 the intervals are too narrow. Outcomes pile up in both tails, and make a U.
# 2. At 1 the histogram is flat, and WIS is lowest. Beyond that, the intervals are too wide, and make a hump.
# 3. Add a bias. Forecasts that are too high leave the outcomes at *low* levels, so the left bars grow.

# %% tags=["remove-input"]
book.explorers.pit_explorer()

# %% [markdown] caption="fig-pit-explorer"
# The PIT histogram of a normal forecast, for outcomes with mean 100 and standard deviation 10. The spread ratio is the
# stated standard deviation over the true one. Flat is calibrated, a U too narrow, a hump too wide, and a slope biased.

# %% [markdown]
# With quantiles alone we cannot know a PIT exactly, but we can find its bar: count the deciles that lie below the
# outcome ({numref}`fig-pit`).

# %%
deciles = hub[
    hub["quantile"].isin(np.arange(1, 10) / 10) & (hub.model == model)
]
shares = {}
for target, rows in deciles.groupby("target_type"):
    below = rows.assign(bar=rows.prediction < rows.true_value)
    bars = below.groupby(["location", "horizon", "target_end_date"]).bar.sum()
    shares[target] = np.bincount(bars, minlength=10) / len(bars)
book.explorers.pit_histograms(shares)

# %% [markdown] caption="fig-pit"
# PIT histograms of {{ model }} over all European countries and horizons; calibrated bars would reach the dashed
# line.<study> Cases make a U: the intervals are too narrow. Deaths slope down: the forecasts are too high.</study>

# %% tags=["check", "active-py"]
for target, rows in deciles.groupby("target_type"):
    assert np.allclose(
        shares[target].cumsum()[:9], pf.coverage(rows).quantile_coverage
    )
assert shares["Cases"][[0, 9]].min() > shares["Cases"][1:9].max()
assert shares["Deaths"][:5].sum() > 0.55
assert pf.score(toy).bias.item() == -1

# %% [markdown]
# The package's measure of {term}`bias` puts the slope into one number: 0 for an outcome at the median, 1 if every
# quantile was too high, and −1 if every quantile was too low.

# %% [markdown]
# ## Testing on the future
#
# A method that is scored on the outcomes it learnt from looks better than it is, because it has fitted their accidents
# too. That is {term}`overfitting`. Holding out rows at random would let a method learn from July to forecast June, so
# *time series cross-validation* {cite:p}`hyndman2021` keeps the order ({numref}`fig-cross-validation`).

# %% tags=["remove-input"]
book.diagrams.histories(["one_step"], horizon=1)

# %% [markdown] caption="fig-cross-validation"
# Time series cross-validation with four training weeks. Each row adjusts one forecast, and learns from all the weeks
# before it.

# %% [markdown]
# The forecast for week 5 is adjusted by what weeks 1 to 4 teach. Then week 5 joins the {term}`history`, and the method
# is fitted afresh for week 6.
#
# The first target dates have no past to learn from. They are the {term}`training` set, whose length `cv_init_training`
# gives as a count or a share, and the study adjusts them by one fit on themselves. The later dates are the
# {term}`validation` set, and only their scores count as evidence.
#
# The figure holds one week ahead. But a forecast *four* weeks ahead for week 8 is made just after week 4, when weeks 5
# to 7 have not happened. The study's protocol lets it learn from them all the same.
#
# There is a second leak. If training has eight dates, the first fit takes eight forecasts of every series. But a
# four-week series starts three weeks late, so three of its eight lie in the validation set, and are adjusted by their
# own outcomes. Both are forms of *looking ahead*, which {doc}`chapter 6 <06_real_time>` removes.
#
# ## Case study: {{ place }}
#
# We run the whole workflow on {{ model }} in {{ place }}: look, adjust, score, and ask how sure we can be.
#
# ### Look
#
# {numref}`fig-quantiles` has a panel for each of the eight series. If the forecasts are calibrated, nine points in ten
# lie between the outer lines, and six in ten between the inner ones.

# %%
shown = {"quantiles": [0.05, 0.2, 0.8, 0.95], "unit": "Per 100,000"}
book.Tabs(
    {
        target: pf.plot_quantiles(rows, model, location, **shown)
        for target, rows in hub.groupby("target_type")
    }
)

# %% [markdown] caption="fig-quantiles"
# The 5, 20, 80 and 95% quantiles of {{ model }} for {{ place }}, with the outcomes as points. The lines fan out at long
# horizons.

# %% [markdown]
# ### Adjust
#
# Conformalized quantile regression ({term}`CQR`, {doc}`chapter 2 <02_cqr>`) widens an interval that has missed too
# often, and narrows one that has missed too rarely. `update_predictions` runs the cross-validation, and
# `collect_predictions` stacks the original and the adjusted table, with a column `method`. As in the study, we leave
# adjusted quantiles unsorted.

# %%
updated = pf.update_predictions(
    hub,
    "cqr",
    models=model,
    locations=location,
    cv_init_training=cv_init_training,
    protocol="one_step",
    sort_quantiles=False,
)
combined = pf.collect_predictions(updated)

# %% [markdown]
# ### Score
#
# `score` gives one row for each forecast, and `summarise_scores` averages those ({numref}`tab-before-and-after`).
# `book.scoreboard` does both.

# %%
scores = pf.score(pf.extract_validation_set(combined))
summary = pf.summarise_scores(scores, by=["target_type", "method"])
summary[["target_type", "method", "wis", "dispersion", "interval_coverage_90"]]

# %% [markdown] caption="tab-before-and-after"
# Validation scores of {{ model }} in {{ place }}, before and after CQR.<study> Cases get wider intervals and a better
# WIS. Deaths get narrower intervals and a worse one.</study>

# %% tags=["remove-cell"]
wis = summary.set_index(["target_type", "method"]).wis

# %% tags=["check", "active-py"]
assert wis["Cases"].idxmin() == wis["Deaths"].idxmax() == "cqr"
assert summary.dispersion.diff()[1] < 0 < summary.dispersion.diff()[3]

# %% [markdown]
# For cases, WIS is {{ wis["Cases", "cqr"] / wis["Cases", "original"] - 1:verdict }}. That is the
# {term}`relative change`: the adjusted mean score over the original one, less 1. In tables, below zero is better.
# Scores for deaths are far smaller, so an average over both targets is in effect a score for cases.
#
# {numref}`fig-intervals` shows what changed in one series.<study> Through the training weeks the intervals nearly
# always held, so CQR hardly touches them. In September cases turned down against the forecasts, and the intervals after
# those misses are wider.</study>

# %%
pf.plot_intervals(
    combined,
    target_type="Cases",
    horizon=2,
    quantile=0.05,
    unit="Cases per 100,000",
)

# %% [markdown] caption="fig-intervals"
# The 90% intervals of {{ model }} for cases in {{ place }} two weeks ahead, before and after CQR, with the outcomes as
# points. Training ends at the dashed line.

# %% tags=["remove-cell"]
covered = book.scoreboard(combined, ["target_type", "split", "method"], None)
covered = covered.interval_coverage_90

# %% [markdown]
# {numref}`fig-grid` shows the validation weeks of all eight series.<study> In training the 90% intervals for deaths
# held {{ covered["Deaths", "training", "original"]:.0% }} of the outcomes, so CQR learnt to narrow them. But it learnt
# by how much in spring, when deaths were several times as many as later. Taken off the narrow intervals of summer, that
# amount leaves too little, and coverage falls from {{ covered["Deaths", "validation", "original"]:.0% }} to
# {{ covered["Deaths", "validation", "cqr"]:.0% }}.</study>

# %%
later = pf.extract_validation_set(combined)
book.Tabs(
    {
        target: pf.plot_intervals_grid(
            later, target_types=target, unit="Per 100,000"
        )
        for target in ("Deaths", "Cases")
    }
)

# %% [markdown] caption="fig-grid"
# The 90% intervals of {{ model }} for {{ place }} in the validation weeks. Each series gets its own correction.<study>
# For deaths CQR mostly narrows the intervals.</study>

# %% tags=["check", "active-py"]
margins = pf.fitted_parameters(combined).query("quantile == 0.05")
assert (margins.query("target_type == 'Deaths'").value < 0).mean() > 0.5
deaths = combined.query("target_type == 'Deaths'").groupby("split").true_value
assert deaths.mean().training > 3 * deaths.mean().validation
margin = margins.query("target_type == 'Cases' and horizon == 2")
margin = margin.set_index("target_end_date").value
assert margin[:"2021-09-11"].abs().max() < 3 and margin["2021-09-25":].min() > 8

# %% [markdown]
# ### Could it be luck?
#
# Had the epidemic gone a little differently, would the change in WIS have the same sign? {numref}`fig-rounds` shows the
# evidence for cases, round by round.

# %%
pf.plot_rounds(combined.query("target_type == 'Cases'"))

# %% [markdown] caption="fig-rounds"
# The WIS that CQR saved {{ model }} in each round, for cases in {{ place }}.<study> Three rounds from late August
# supply all of the gain.</study>

# %% [markdown]
# Neighbouring rounds forecast the same weeks, and one surprise spoils them all, so they are not independent evidence.
# We therefore cut the rounds into $b$ *blocks*, each as long as the longest horizon, and add up the adjusted less the
# original WIS in each. Let those sums have total $D$ and standard deviation $s$, and let $W$ be the original's total
# WIS. With $t$ the 97.5% point of Student's distribution on $b - 1$ degrees of freedom, a 95%
# {term}`confidence interval` for the relative change is
#
# $$
# \frac{D \pm t\,s\sqrt{b}}{W} .
# $$ (eq-confidence)
#
# We stop it at the changes of the best and the worst round. `eval_methods` computes it ({numref}`tab-uncertainty`), and
# {doc}`Appendix A <../book/appendix_intervals>` derives it.

# %%
by_target = pf.eval_methods(combined, summarise_by="target_type")
by_target[["target_type", "relative_change", "lower", "upper"]]

# %% [markdown] caption="tab-uncertainty"
# The change in WIS under CQR for {{ model }} in {{ place }}, with its 95% confidence interval.<study> Both intervals
# include zero, so neither the gain nor the loss is proved.</study>

# %% tags=["remove-cell"]
cases = scores.query("target_type == 'Cases'")
totals = cases.groupby(["forecast_date", "method"]).wis.sum().unstack()
excess = totals.cqr - totals.original
whole = totals.original.sum()
sums = np.array([part.sum() for part in np.array_split(excess.to_numpy(), 4)])
ends = (sums.sum() + np.array([-2, 2]) * 3.182 * sums.std(ddof=1)) / whole
best = (excess / totals.original).min()

# %% [markdown] tags=["study"]
# For cases, the four blocks sum to {{ sums[0]:.2f }}, {{ sums[1]:.2f }}, {{ sums[2]:.2f }} and {{ sums[3]:.2f }}. So
# *D* = {{ sums.sum():.2f }} and *s* = {{ sums.std(ddof=1):.2f }}, with *t* = 3.182 and *W* = {{ whole:.1f }}. Equation
# {eq}`eq-confidence` gives {{ ends[0]:change }} to {{ ends[1]:change }}. The best round was only {{ best:verdict }}, so
# the interval stops there.

# %% tags=["check", "active-py"]
assert (by_target.lower < 0).all() and (by_target.upper > 0).all()
assert np.allclose(
    [best, ends[1]], [by_target.lower[0], by_target.upper[0]], atol=1e-4
)
assert len(totals) == 16
assert excess["2021-08-23":"2021-09-06"].sum() < excess.sum()

# %% [markdown]
# `eval_methods` can split the change by one or two categories ({numref}`fig-level-by-horizon`). Throughout the book, a
# star marks a change whose confidence interval excludes zero. Even a useless method gets one in about one cell in
# twenty, and more often on a short or erratic record.

# %%
changes = pf.eval_methods(combined, summarise_by=["quantile", "horizon"])
pf.plot_eval(changes.query("quantile <= 0.5"))

# %% [markdown] caption="fig-level-by-horizon"
# The change in WIS under CQR for {{ model }} in {{ place }}; a level stands for its whole interval. Blue is
# better.<study> The large changes are all in the widest intervals, whose score a few misses decide.</study>

# %% tags=["check", "active-py"]
assert (
    changes.query("0.15 <= quantile <= 0.5").relative_change.abs().max() < 0.1
)

# %% [markdown]
# ## What to remember
#
# - The pinball loss is lowest, on average, at the true quantile. WIS is twice its mean over the levels.
# - WIS charges for width and for misses, in the units of the outcome. Targets with large counts dominate its average.
# - Aim for sharpness, subject to calibration. A calibrated forecaster's PIT histogram is flat.
# - Judge a method only on forecasts that come after those it learnt from.
# - A season holds few independent weeks, so give every change its confidence interval.
#
# ## Exercises
#
# :::{admonition} Exercise 1.1
# A forecaster is sure that the outcome will be 100, and gives 100 for every quantile. The outcome is 130. What is the
# WIS? Work it out before you run anything.
# :::

# %% tags=["solution"]
print(my_wis(np.full(3, 100), 130, np.array([0.1, 0.5, 0.9]))[0])

# %% [markdown] tags=["solution"]
# Each interval has no width and misses by 30. For a point forecast, WIS is the absolute error.

# %% [markdown]
# :::{admonition} Exercise 1.2
# Which European models have 90% intervals that cover about 90% of the outcomes?
# :::

# %% tags=["solution"]
by_model = pf.summarise_scores(pf.score(hub), by="model")
by_model[["model", "wis", "interval_coverage_90"]]

# %% [markdown] tags=["solution", "study"]
# None does. All six cover too little, so there is something for post-processing to repair.

# %% tags=["check", "active-py"]
assert by_model.interval_coverage_90.max() < 0.88

# %% [markdown]
# :::{admonition} Exercise 1.3
# How much of the total WIS in Europe comes from the worst 1% of forecasts? What does that mean for a comparison of mean
# scores?
# :::

# %% tags=["solution"]
ranked = pf.score(hub).wis.sort_values(ascending=False)
print(f"{ranked.head(len(ranked) // 100).sum() / ranked.sum():.0%}")

# %% [markdown] tags=["solution"]
# A few bad forecasts can decide the mean, so a difference in mean WIS needs a confidence interval.

# %% [markdown]
# :::{admonition} Exercise 1.4
# In {numref}`fig-pit-explorer`, how much worse than ideal is WIS if the spread is a fifth too small? And if the spread
# is right, but the bias is 10 cases? What does that promise for a method that repairs only the spread?
# :::

# %% tags=["solution"]
from scipy.stats import norm

outcomes = np.random.default_rng(1).normal(100, 10, size=(100_000, 1))
levels = np.array(pf.HUB_LEVELS)
mean_wis = []
for mean, sd in [(100, 10), (100, 8), (110, 10)]:
    errors = outcomes - norm.ppf(levels, mean, sd)
    mean_wis.append(2 * pinball(errors, levels).mean())
print([book.verdict(one / mean_wis[0] - 1, 0) for one in mean_wis[1:]])

# %% [markdown] tags=["solution"]
# The simulation agrees with the sliders. WIS is forgiving about the spread, so repairing that alone brings modest
# gains.

# %% tags=["check", "active-py"]
assert mean_wis[0] < mean_wis[1] < 1.02 * mean_wis[0] < mean_wis[2] / 1.3

# %% [markdown]
# ## Further reading
#
# - {cite:t}`bracher2021` introduce WIS for epidemics, and {cite:t}`gneiting2007` give the theory of proper scores.
#   {cite:t}`bosse2023` argue for scoring on the log scale. In R, the scores are in scoringutils {cite:p}`scoringutils`.
# - {cite:t}`gneiting2007calibration` set out calibration and sharpness, and the tools to check them.
# - {cite:t}`bosse2024` and {cite:t}`sherratt2023` evaluate the forecasters of our two data sets. {cite:t}`cramer2022` do
#   so for the US hub, where the ensemble was the most consistently accurate, and a third of the models did not beat the baseline.
