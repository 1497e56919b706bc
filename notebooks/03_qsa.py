# %% [markdown]
# # Quantile spread adjustment
#
# {term}`CQR` adds a number of cases to each bound, and that number can soon be out of date. A forecast already
# carries a scale that follows the epidemic: its own width. What if we multiply that width, by the factor that would
# have scored best so far? This is quantile spread adjustment ({term}`QSA`), as studied by {cite:t}`herp2022`.
#
# In this chapter you will learn
#
# - how QSA stretches a forecast, in three flavours;
# - why the best factor is a weighted quantile, which needs no optimiser;
# - what QSA gains in the UK and in Europe, and how much of that comes from looking ahead.
#
# :::{note}
# This chapter uses the published {term}`protocol`, `one_step`. {doc}`Chapter 6 <06_real_time>` works in real time.
# :::

# %% tags=["parameters"]
data = None  # "real" or "simulated"; None prefers real
uk_model = "seabbs"
cv_init_training = 0.5

# %%
import numpy as np
import pandas as pd
import postforecasts as pf
from postforecasts import book

uk = book.load("uk", data)
hub = book.load("hub", data)
study = {"cv_init_training": cv_init_training, "protocol": "one_step"}
flavours = ["qsa_uniform", "qsa_flexible_symmetric", "qsa_flexible"]

# %% tags=["remove-cell"]
book.show_charts_offline()
uk_model = book.example(uk, "model", uk_model)

# %% [markdown]
# ## The idea
#
# In {numref}`fig-qsa-idea` an invented epidemic is dying away. The forecaster's 50% interval reaches 10% to either side
# of the median, but the outcomes are typically 20% off. From the first five weeks, CQR learns to add so many cases, and
# goes on adding them when hardly any are left. QSA learns to multiply the width, which is still right at the end.

# %% tags=["hide-input"]
medians = np.array([400, 390, 370, 340, 300, 120, 50, 20])
falling = book.toy_series(
    medians[:, None] * [0.9, 1, 1.1],
    outcomes=medians * [1.2, 0.75, 1.15, 0.8, 1.25, 0.85, 1.15, 0.85],
    levels=[0.25, 0.5, 0.75],
)
repaired = pf.update_predictions(
    falling, ["cqr", "qsa_uniform"], cv_init_training=5, protocol="one_step"
)
book.explorers.weekly_intervals(repaired)

# %% [markdown] caption="fig-qsa-idea"
# Two repairs of an interval that is too narrow. QSA's shrinks as cases fall. CQR's stays wide, and reaches below zero.

# %% tags=["check", "active-py"]
widths = {name: np.ptp(rows.prediction[-3:]) for name, rows in repaired.items()}
assert repaired["cqr"].prediction.min() < 0
assert widths["cqr"] > 4 * widths["qsa_uniform"] > 4 * widths["original"]

# %% [markdown]
# ### What is a spread?
#
# A quantile's {term}`spread` is the distance that a factor multiplies. {numref}`fig-spreads` shows three choices, for a
# forecast with the quantiles 60, 85, 100, 120 and 160.

# %% tags=["hide-input"]
quantiles = np.array([60.0, 85, 100, 120, 160])
anchors = {
    "From the median": 100,
    "From the inner neighbour": [85, 100, 100, 100, 120],
    "From the opposite bound": quantiles[::-1],
}
ends = pd.DataFrame(
    {"name": ["5%", "25%", "50%", "75%", "95%"], "end": quantiles}
)
spreads = [ends.assign(panel=name, start=at) for name, at in anchors.items()]
book.diagrams.spans(pd.concat(spreads), "Cases")

# %% [markdown] caption="fig-spreads"
# Three definitions of a spread. Points are one forecast's quantiles, and lines their spreads.

# %% [markdown]
# - Spreads from the inner neighbour keep the quantiles in order. But a change to one moves every quantile beyond it, so no
#   level can be fitted alone.
# - Spreads from the opposite bound are the same at both ends, and ignore that this forecast is skewed.
# - Spreads from the median keep the skew, and each quantile depends on one factor only.
#
# QSA multiplies each quantile's spread from the median $m$ by a factor $w_\tau$. It moves the quantile $q_\tau$ at level
# $\tau$ to
#
# $$
# q^*_\tau = m + w_\tau\,(q_\tau - m).
# $$ (eq-qsa)
#
# A factor above 1 widens the forecast; one below 1 sharpens it. With every factor at 1.5, our forecast becomes 40,
# 77.5, 100, 130 and 190. The median stays put, so QSA cannot mend a forecast whose centre is wrong.
#
# The factors, from 0 to 5, minimise the mean {term}`WIS` of the series' {term}`history`. So QSA aims at the score, where
# CQR aims at {term}`coverage`.
#
# ## Finding the best factor
#
# Start with one level, $\tau = 0.75$, and the four invented weeks of {numref}`tab-kinks`. Each has a spread $s = q - m$,
# and an error of the median, $r = y - m$. By equation {eq}`eq-qsa` the adjusted quantile lies $w s$ above the median,
# while the outcome lies $r$ above it. So the week's {term}`pinball loss` is $\rho_\tau(r - w s)$. It is zero at
# $w = r / s$, the factor that would have hit that outcome exactly. That is the week's *kink*.

# %%
m = np.array([100, 200, 50, 50])
q = np.array([120, 240, 60, 60])
y = np.array([110, 260, 75, 80])
s = q - m
r = y - m

# %% tags=["hide-input"]
rows = [
    "Median m",
    "Quantile q",
    "Outcome y",
    "Spread s",
    "Error r",
    "Kink r/s",
]
steps = pd.DataFrame([m, q, y, s, r, r / s], rows, list("1234"))
steps.map("{:g}".format).rename_axis("Week")

# %% [markdown] caption="tab-kinks"
# Four invented weeks of a 75% quantile. The best factor for week 1 alone is 0.5, and for week 4 it is 3.

# %% [markdown]
# In {numref}`fig-loss` each week's loss is a V with its tip at the kink. Move the factor, and
# watch the slope of the total: it changes only at the tip of a V.

# %% tags=["remove-input"]
book.explorers.qsa_loss(spreads=s, errors=r, level=0.75)

# %% [markdown] caption="fig-loss"
# The pinball loss of four weeks against QSA's factor. The total is made of straight pieces, with a plateau of equally
# good factors from 1.5 to 2.5.

# %% [markdown]
# ### By hand
#
# We follow the slope, as we did for the hospital's beds in {doc}`chapter 1 <01_data>`. Raising $w$ by one raises a
# week's quantile by $s$. While the quantile is below the outcome, that saves $\tau s$. Once it is above, it costs
# $(1 - \tau)\,s$. So at its kink the slope of a V jumps from $-\tau s$ to $(1 - \tau)\,s$, a rise of exactly $s$.
#
# 1. Left of all the kinks, every quantile is too low. The spreads add up to 80, so the slope is
#    $-0.75 \times 80 = -60$.
# 2. At 0.5 we pass the kink of week 1, whose spread is 20. The slope is now −40, and the loss is still falling.
# 3. At 1.5 we pass week 2, whose spread is 40. The slope is 0: the loss has stopped falling.
# 4. At 2.5 we pass week 3, and the slope is +10. From here on the loss rises.
#
# Every factor from 1.5 to 2.5 is best. On such a plateau the package takes the factor nearest 1, which changes the
# forecast least: here 1.5. Usually a single kink is best.
#
# The slope never falls, so the loss is {term}`convex`, with no second minimum. For an upper level $\tau$, with spreads
# $s_i$ and errors $r_i$, the best factor is the first kink $w$ at which the spreads passed make up for the starting
# slope:
#
# $$
# \sum_{i:\; r_i / s_i \,\le\, w} s_i \;\ge\; \tau \sum_i s_i .
# $$ (eq-kinks-one-level)
#
# If all spreads were equal, this would say that a share $\tau$ of the kinks lie at or below $w$, which is their
# ordinary quantile. As it is, each kink counts in proportion to its spread: the best factor is a *weighted quantile*
# of the kinks.


# %% tags=["check", "active-py"]
def total(w):
    return pf.wis(w * s[:, None], r, [0.75]).sum() / 2


assert list(100 + 1.5 * (quantiles - 100)) == [40, 77.5, 100, 130, 190]
slopes = [(total(w + 0.1) - total(w)) / 0.1 for w in (0, 0.5, 1.5, 2.5)]
assert np.allclose(slopes, [-60, -40, 0, 10])

# %% [markdown]
# ### Lower levels, and several at once
#
# Below the median a spread is negative, and raising $w$ moves the quantile *down*. Left of its kink it is too high, so
# the V starts with slope $-(1 - \tau)\,|s|$, and at the kink the slope rises by $|s|$. Spreads of zero are left out.
#
# If several levels share one factor, their total loss is again a sum of Vs, with a kink $r_i / s_i$ (error over spread) for
# each week and level. The best factor is the first kink $w$ at which
#
# $$
# \sum_{i:\; r_i / s_i \,\le\, w} |s_i| \;\ge\; \sum_i t_i\,|s_i| ,
# $$ (eq-kinks)
#
# where $t_i$ is the level $\tau_i$ if the spread is positive, and $1 - \tau_i$ if it is negative. If that factor lies
# outside the allowed range of 0 to 5, the nearer end is best, because the loss is convex.
#
# ### In NumPy
#
# The spreads have a row for each week, and a column for each level that shares the factor. We find both ends of the
# plateau, with a tiny tolerance so that rounding cannot hide a tie.


# %%
def best_factor(spreads, errors, levels):
    weeks, columns = np.nonzero(spreads)
    if len(weeks) == 0:
        return 1.0
    s = spreads[weeks, columns]
    r = errors[weeks]
    tau = levels[columns]
    order = np.argsort(r / s)
    kinks = (r / s)[order]
    passed = np.cumsum(np.abs(s)[order])
    needed = np.sum(np.where(s > 0, tau, 1 - tau) * np.abs(s))
    first = kinks[np.argmax(passed >= needed * (1 - 1e-12))]
    last = kinks[np.argmax(passed > needed * (1 + 1e-12))]
    return np.clip(np.clip(1, first, last), 0, 5)


assert best_factor(s[:, None], r, np.array([0.75])) == 1.5

# %% [markdown]
# ## Three flavours
#
# QSA's three flavours differ in which levels share a factor.
#
# - *Uniform* QSA has one factor for all levels, and keeps the forecast's shape.
# - *Symmetric* QSA has one for each interval, and can widen the tails alone.
# - *Flexible* QSA has one for each level, and can push the upper quantiles out while it pulls the lower ones in.
#
# In code, levels with the same label share a factor. We check all three against the package, fitted once to a whole series
# ({numref}`fig-flavours`).


# %%
def my_qsa(quantiles, levels, past, outcomes, labels):
    middle = len(levels) // 2
    spreads = past - past[:, [middle]]
    errors = outcomes - past[:, middle]
    factors = np.empty(len(levels))
    for label in np.unique(labels):
        group = labels == label
        factors[group] = best_factor(spreads[:, group], errors, levels[group])
    median = quantiles[middle]
    return np.sort(median + factors * (quantiles - median))


series = uk.query(
    "model == @uk_model and target_type == 'Cases' and horizon == 2"
)
wide = series.pivot(
    index="target_end_date", columns="quantile", values="prediction"
)
past = wide.to_numpy()
levels = wide.columns.to_numpy()
outcomes = series.groupby("target_end_date").true_value.first().to_numpy()

sharing = {
    "qsa_uniform": np.zeros(len(levels)),
    "qsa_flexible_symmetric": np.abs(levels - 0.5).round(6),
    "qsa_flexible": levels,
}
theirs = pf.update_predictions(series, flavours, protocol="one_step")
for flavour, labels in sharing.items():
    mine = [my_qsa(row, levels, past, outcomes, labels) for row in past]
    assert np.allclose(np.ravel(mine), theirs[flavour].prediction)

# %% tags=["hide-input"]
factors = pf.fitted_parameters(theirs).drop_duplicates(["method", "quantile"])
factors = factors.rename(columns={"quantile": "Level", "value": "Factor"})
uniform = factors.query("method == 'qsa_uniform'").Factor.iloc[0]
book.diagrams.lines(factors, "Level", "Factor", "method", at_y=1)

# %% [markdown] caption="fig-flavours"
# The factors of each flavour of QSA, fitted to all the forecasts of {{ uk_model }} for cases two weeks ahead.

# %% [markdown] tags=["study"]
# The uniform factor is {{ uniform:.1f }}: these intervals should have been more than twice as wide. The flexible factors
# reach 5 just below the median and 0 just above it, which shifts the forecast down without moving its median. Only
# validation can tell whether that is a lasting fault, or an accident of {{ len(past) }} weeks. A penalty can draw the
# factors together ({numref}`fig-penalty`); like the study's tables, we use none.

# %% tags=["check", "active-py"]
flexible = factors.query("method == 'qsa_flexible'").set_index("Level").Factor
assert 2 < uniform < 3 and flexible[0.45] == 5 and flexible[0.55] == 0

# %% [markdown]
# ## Case study: the UK
#
# {numref}`tab-qsa-uk` and {numref}`fig-qsa-parts` give QSA's {term}`validation` scores on all the UK forecasts.

# %%
uk_qsa = pf.score_methods(uk, flavours, **study)
parts = ["dispersion", "overprediction", "underprediction"]
columns = ["wis", *parts, "interval_coverage_90"]
uk_scores = book.scoreboard(uk_qsa)
uk_scores[columns]

# %% [markdown] caption="tab-qsa-uk"
# Validation scores of QSA in the UK.<study> All three flavours are better than the original, and than CQR.</study>

# %%
pf.plot_wis(pf.extract_validation_set(uk_qsa))

# %% [markdown] caption="fig-qsa-parts"
# The parts of WIS in the UK.<study> QSA trades overprediction for dispersion.</study>

# %% tags=["remove-cell"]
uk_change = pf.eval_methods(uk_qsa).set_index("method").loc["qsa_uniform"]
weekly = pf.extract_validation_set(uk_qsa).query("method == 'qsa_uniform'")
saved = weekly.eval("original_wis - wis").groupby(weekly.forecast_date).sum()
free = {"lower_bound_optim": -1e6, "upper_bound_optim": 1e6}
loose = pf.score_methods(uk, flavours, sort_quantiles=False, **free, **study)
loose = book.scoreboard(loose).wis

# %% [markdown]
# <study>Most of the original score is {term}`overprediction`: the forecasters expected the July wave to go on rising. Every
# flavour at least doubles the {term}`dispersion`, and saves more than that costs. </study>Uniform QSA is
# {{ uk_change.relative_change:verdict }}, and its 95% {term}`confidence interval` is
# {{ book.verdict_interval(uk_change.lower, uk_change.upper) }}.<study> But {{ len(saved) }} rounds of overlapping
# four-week forecasts are too few for a reliable interval ({doc}`Appendix A <../book/appendix_intervals>`).</study>
# {numref}`fig-qsa-rounds` shows the rounds.

# %% tags=["hide-input"]
each = uk_qsa.query("method != 'original'").groupby("method", sort=False)
book.Tabs({book.NAMES[name]: pf.plot_rounds(rows) for name, rows in each})

# %% [markdown] caption="fig-qsa-rounds"
# The WIS that QSA saved in each UK round.<study> Uniform QSA is worse in {{ (saved < 0).sum() }} of the
# {{ len(saved) }}. All its gain comes from July, when the wave turned.</study>

# %% [markdown] tags=["study"]
# :::{admonition} Why two flavours differ from the study
# Uniform QSA matches its published score. For the other two the study has
# {{ book.published("qsa_flexible_symmetric"):.2f }} and {{ book.published("qsa_flexible"):.2f }}. Its *text* describes
# the optimiser L-BFGS-B, with bounds on the factors, and sorted quantiles: the problem that we solve exactly. Its
# *figures* suggest BFGS, which has no bounds, and no sorting. Unbounded and unsorted, we get
# {{ loose.qsa_flexible_symmetric:.2f }} and {{ loose.qsa_flexible:.2f }}, much nearer than {numref}`tab-qsa-uk`.
# {doc}`Appendix C <../book/appendix_solvers>` gives the evidence, and compares the solvers.
# :::

# %% tags=["check", "active-py"]
assert abs(uk_scores.wis.qsa_uniform - book.published("qsa_uniform")) < 0.01
assert (uk_scores.wis[flavours] < book.published("cqr")).all()
ratios = uk_scores.loc[flavours] / uk_scores.loc["original"]
assert (ratios.overprediction < 1).all() and (ratios.dispersion > 2).all()
assert uk_scores.eval("overprediction / wis").original > 0.5
assert (saved[saved > 0].index.month == 7).all() and len(saved) < 12

# %% [markdown]
# {numref}`fig-qsa-uk` splits the change by model, target, horizon and level.

# %%
uk_changes = book.breakdown(uk, flavours, confidence=None, **study)
book.Tabs({name: pf.plot_eval(rows) for name, rows in uk_changes.items()})

# %% [markdown] caption="fig-qsa-uk"
# The change in WIS from QSA in the UK.<study> The human forecasts get better, and the hub's baseline worse.</study>

# %% tags=["check", "active-py"]
by_model = uk_changes["Model"].set_index("model").relative_change
by_horizon = uk_changes["Horizon"].set_index("horizon").relative_change
by_level = uk_changes["Level"].set_index("quantile").relative_change
people = by_model.index[~by_model.index.str.startswith("EuroCOVIDhub")]
assert by_model[people].max() < -0.05
assert by_model["EuroCOVIDhub-baseline"].min() > 0
assert by_horizon[1].min() > 0 and by_horizon[[3, 4]].max() < -0.05
assert by_level[0.01].max() < -0.25
originals = book.scoreboard(uk_qsa.query("method == 'original'"), "model")
assert originals.interval_coverage_90[people].max() < 0.8

# %% [markdown]
# <study>The people's intervals were too narrow, which is the fault that QSA mends. The gain is largest in the tails,
# where width costs least, and at three and four weeks. One week ahead, every flavour is worse.</study>
#
# ### Does the gain come from looking ahead?
#
# Under this protocol, a four-week forecast made just before an epidemic turns is adjusted by a fit that has seen the turn.
# {numref}`tab-look-ahead` repeats those forecasts in real time, with only the outcomes known on the day.

# %%
four_weeks = pd.DataFrame(index=pd.Index(flavours, name="method"))
for protocol in ["one_step", "realtime"]:
    scores = pf.score_methods(uk, flavours, **study | {"protocol": protocol})
    changes = pf.eval_methods(scores, "horizon").query("horizon == 4")
    four_weeks[protocol] = changes.set_index("method").relative_change
four_weeks.map(book.verdict)

# %% [markdown] caption="tab-look-ahead"
# WIS four weeks ahead in the UK, against the original, with and without looking ahead.<study> Uniform QSA keeps nearly all
# of its gain. Flexible QSA becomes much worse.</study>

# %% [markdown] tags=["study"]
# Uniform QSA learnt from the rise that the intervals were too narrow, and that was still true in the decline. Flexible QSA
# learns a direction as well. From the rise it learns to move the forecasts up, and in real time it does so just as cases
# turn down. Its lead in {numref}`tab-qsa-uk` comes from looking ahead.

# %% tags=["check", "active-py"]
ahead = four_weeks.one_step
live = four_weeks.realtime
assert live.qsa_uniform < 0.85 * ahead.qsa_uniform < 0
assert ahead.qsa_flexible < -0.15 and live.qsa_flexible > 0.3
assert book.scoreboard(scores).overprediction.idxmax() == "qsa_flexible"

# %% [markdown]
# ## Case study: Europe
#
# The European hub's {{ len(hub) // hub["quantile"].nunique():, }} forecasts were too many for the study's optimiser. With
# equation {eq}`eq-kinks` they take a moment ({numref}`tab-qsa-europe`).

# %%
hub_qsa = pf.score_methods(hub, flavours, **study)
hub_scores = book.scoreboard(hub_qsa)
hub_change = pf.eval_methods(hub_qsa).set_index("method")
hub_scores[columns]

# %% [markdown] caption="tab-qsa-europe"
# Validation scores of QSA in Europe.<study> The flexible flavour has by far the best WIS, and the worst coverage.</study>

# %% tags=["remove-cell"]
live = pf.score_methods(hub, "qsa_flexible", cv_init_training=cv_init_training)
live = pf.eval_methods(live).iloc[0]
uniform = hub_change.loc["qsa_uniform"]
flexible = hub_change.loc["qsa_flexible"]

# %% [markdown] tags=["study"]
# Uniform QSA is {{ uniform.relative_change:verdict }} (95% interval:
# {{ book.verdict_interval(uniform.lower, uniform.upper) }}), about as much as CQR. Flexible QSA is
# {{ flexible.relative_change:verdict }}, and better in every round. Its interval,
# {{ book.verdict_interval(flexible.lower, flexible.upper) }}, reaches zero because so short a run could be luck.
#
# Flexible QSA halves the overprediction without adding dispersion, by moving the quantiles down. That pays when a model
# projects growth that does not come, and a few such forecasts dominate the mean. In ordinary weeks the lowered upper
# bounds are missed more often, so calibration gets worse. WIS weighs a miss by its size, where coverage only counts it.
# {numref}`fig-qsa-europe` shows who gains.

# %%
hub_changes = book.breakdown(hub, flavours, **study)
book.Tabs({name: pf.plot_eval(rows) for name, rows in hub_changes.items()})

# %% [markdown] caption="fig-qsa-europe"
# The change in WIS from QSA in Europe. A star marks a 95% confidence interval that excludes zero.<study> The flexible
# flavour helps ILM-EKF and EpiNow2 most.</study>

# %% [markdown] tags=["study"]
# The large gains go to the two models that overpredict most. The hub's ensemble already scores best, and no flavour
# makes it even 1% better.
#
# Unlike in the UK, flexible QSA is still {{ live.relative_change:verdict }} in real time. A model that keeps
# overshooting may have a lasting fault. But the interval is
# {{ book.verdict_interval(live.lower, live.upper) }}, so one season does not settle it.

# %% tags=["check", "active-py"]
assert (
    hub_scores[["wis", "interval_coverage_90"]].idxmin() == "qsa_flexible"
).all()
assert live.relative_change < -0.1 and live.upper > 0 == flexible.upper
ratios = hub_scores.loc["qsa_flexible"] / hub_scores.loc["original"]
assert 0.45 < ratios.overprediction < 0.55 and ratios.dispersion < 1.01
by_model = hub_changes["Model"].groupby("model").relative_change.min()
originals = book.scoreboard(hub_qsa.query("method == 'original'"), "model")
for ranked in by_model, -originals.overprediction:
    assert set(ranked.nsmallest(2).index) == {"ILM-EKF", "epiforecasts-EpiNow2"}
assert originals.wis.idxmin() == "EuroCOVIDhub-ensemble"
assert by_model["EuroCOVIDhub-ensemble"] > -0.01
gains = pf.extract_validation_set(hub_qsa).query("method == 'qsa_flexible'")
gains = gains.eval("original_wis - wis")
assert gains.nlargest(len(gains) // 100).sum() > 0.75 * gains.sum()
assert ratios.underprediction > 1

# %% [markdown]
# ## What to remember
#
# - QSA multiplies each quantile's distance from the median, so its correction scales with the forecast.
# - The best factor is a weighted quantile of error over spread, so it is exact and fast.
# - More factors fit the past better. They can improve WIS yet worsen coverage.<study>
# - In the UK, what QSA learnt about width survived the turn of the epidemic, and what it learnt about direction did
#   not.</study>
#
# ## Exercises
#
# :::{admonition} Exercise 3.1
# In `pf.simulate_hub(n_locations=1, n_weeks=1000, horizons=[1])`, the model `overconfident` states a spread 0.45 times the
# true one. What uniform factor do you expect? Check it with `pf.fitted_parameters`.
# :::

# %% tags=["solution"]
long = pf.simulate_hub(n_locations=1, n_weeks=1000, horizons=[1])
fit = pf.update_predictions(
    long, "qsa_uniform", models="overconfident", protocol="one_step"
)
print(round(pf.fitted_parameters(fit).value.mean(), 2), round(1 / 0.45, 2))

# %% [markdown] tags=["solution"]
# About one over 0.45. The sample is finite, so not exactly.

# %% [markdown]
# :::{admonition} Exercise 3.2
# A forecaster gives the same value for every quantile. What does QSA do, and what does CQR do?
# :::

# %% tags=["solution"]
certain = book.toy_series([100] * 3, [90, 120, 105, 85], [0.25, 0.5, 0.75])
fit = pf.update_predictions(
    certain, ["qsa_uniform", "cqr"], protocol="one_step"
)
for name, table in fit.items():
    print(name, table.prediction.tail(3).round(1).tolist())

# %% [markdown] tags=["solution"]
# No factor can stretch a spread of zero, but CQR adds a margin. This matters for small counts.

# %% [markdown]
# :::{admonition} Exercise 3.3
# What share of the flexible factors in the UK lie on a bound, 0 or 5? What does that suggest?
# :::

# %% tags=["solution"]
fit = pf.update_predictions(uk, "qsa_flexible", **study)
print(f"{pf.fitted_parameters(fit).value.isin([0, 5]).mean():.0%}")

# %% [markdown] tags=["solution"]
# Factors on a bound suggest too short a history for so many parameters. Tighter bounds (`lower_bound_optim`,
# `upper_bound_optim`) limit both the gain and the harm.

# %% [markdown]
# :::{admonition} Exercise 3.4
# Suppose that the outcome of week 4 in {numref}`tab-kinks` had been 800, and not 80. What is the best factor now? And
# what if, instead, the outcome of week 2 had been 320? Use equation {eq}`eq-kinks-one-level` before you run it.
# :::

# %% tags=["solution"]
changed = np.array([[110, 260, 75, 800], [110, 320, 75, 80]])
best = [best_factor(s[:, None], y - m, np.array([0.75])) for y in changed]
print(*best)

# %% [markdown] tags=["solution"]
# The first change leaves the factor at 1.5, since the kink of week 4 was already the
# last. The second doubles it. It moves the kink of week 2 to 3, and without that week's spread of 40 the others cannot
# reach the 60 that is needed. QSA is robust to a large error, but sensitive to a wide forecast.

# %% tags=["check", "active-py"]
assert best == [1.5, 3]

# %% [markdown]
# ## Further reading
#
# - The best factor is a quantile regression of the error on the spread {cite:p}`bassett1982`.
# - Weather forecasters use *ensemble model output statistics* (EMOS) {cite:p}`gneiting2005emos`. Like QSA, it rescales the
#   spread to minimise a proper score. It also corrects the centre, and it assumes a normal distribution.
# - *Isotonic distributional regression* {cite:p}`henzi2021` assumes no shape at all, only that a higher forecast means a
#   higher outcome. It learns the whole distribution from past pairs, of which our series have few.
# - {cite:t}`rumack2022` recalibrate influenza forecasts from several past seasons.
