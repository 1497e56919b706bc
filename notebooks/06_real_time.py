# %% [markdown]
# # Does it help in real time?
#
# The gains of chapters 2 to 4 came from a {term}`protocol` that lets a method see outcomes before they happened. A
# forecaster cannot do that. What is left when a method may learn only from weeks that are over?
#
# In this chapter you will learn
#
# - where the published protocol looks ahead, and how much that matters;
# - how to write the real-time loop yourself;
# - four ways to learn from a short and stale record, and what each guarantees;
# - how to choose a method, and when to leave forecasts alone.
#
# :::{note}
# The data of 2021 have only their *final* outcomes, while real reports get revised.
# {doc}`Chapter 8 <08_todays_hubs>` removes that hindsight too.
# :::

# %% tags=["parameters"]
data = None  # "real" or "simulated"; None prefers real
cv_init_training = 0.5
reporting_delay = 1  # days until an outcome is known

# %%
import warnings

import numpy as np
import pandas as pd
import postforecasts as pf
from postforecasts import book
from scipy.optimize import isotonic_regression
from scipy.stats import norm

uk = book.load("uk", data)
europe = book.load("hub", data)
datasets = {"UK": uk, "Europe": europe}
settings = {
    "cv_init_training": cv_init_training,
    "reporting_delay": reporting_delay,
}

# %% tags=["remove-cell"]
book.show_charts_offline()

# %% [markdown]
# ## What was known on the day
#
# The published protocol, `one_step`, lets each forecast learn from all earlier forecasts of its series. One week ahead,
# that is right. But a forecast four weeks ahead was made before the three previous ones had their outcomes
# ({numref}`fig-protocols`).

# %% tags=["remove-input"]
book.diagrams.histories(["one_step", "realtime"], horizon=4)

# %% [markdown] caption="fig-protocols"
# The two protocols for forecasts four weeks ahead. The orange outcomes lay in the future when the forecast was made.

# %% [markdown]
# In real time, a forecast may learn only from earlier forecasts whose outcomes have been reported:
#
# $$
# \text{target date} + \text{reporting delay} \le \text{forecast date}.
# $$ (eq-real-time)
#
# Rule {eq}`eq-real-time` is the protocol `realtime`, the package's default. With fewer than three such outcomes, the
# forecast stays as it is.
#
# ### One Monday
#
# Can three weeks matter? Take the hub ensemble's forecasts of UK cases four weeks ahead, and the `day` on which it
# forecast the most, once it had a history ({numref}`fig-one-day`).

# %%
model = book.example(uk, "model", "EuroCOVIDhub-ensemble")
series = uk.query("model == @model and target_type == 'Cases' and horizon == 4")
medians = series.query("quantile == 0.5").reset_index(drop=True)
day = medians.forecast_date[medians.prediction[6:].idxmax()]
book.diagrams.one_day(series, day, "qsa_flexible", reporting_delay)

# %% [markdown] caption="fig-one-day"
# The hub ensemble's UK cases, four weeks ahead: what flexible QSA learns from on {{ f"{day.day} {day:%B %Y}" }}, and
# the 90% interval that it then issues. Each stalk runs from a median (the dash) to its outcome (the dot).<study> Only the published protocol has seen the wave turn.</study>

# %% tags=["remove-cell", "study"]
errors = (medians.true_value - medians.prediction)[medians.forecast_date < day]
now = medians.set_index("forecast_date").loc[day]
lowest = {}
for protocol in ("one_step", "realtime"):
    updated = pf.update_predictions(
        series, "qsa_flexible", protocol=protocol, cv_init_training=3
    )
    issued = updated["qsa_flexible"].query("forecast_date == @day")
    lowest[protocol] = issued.query("quantile == 0.05").prediction.item()

# %% [markdown] tags=["study"]
# It is 19 July 2021, and cases have been rising for weeks. The ensemble expects {{ now.prediction:.0f }} per
# 100,000 in the week ending 14 August. Five of its earlier forecasts have an outcome, and all five were too low, by
# {{ ", ".join(f"{error:.0f}" for error in errors[:4]) }} and {{ errors[4]:.0f }}. The simplest repair adds their mean,
# {{ errors[:5].mean():.0f }}, to the forecast.
#
# The published protocol hands over three more errors: {{ errors[5]:.0f }}, {{ errors[6]:.0f }} and
# {{ errors[7]:.0f }}. They belong to weeks that have not happened, in which the wave will turn. The mean of all eight is
# {{ errors.mean():.0f }}, so this forecast is *not* raised. The outcome will be {{ now.true_value:.0f }}.
#
# Flexible QSA gets the same help. Having seen the turn, it lowers the interval's lower bound to
# {{ lowest["one_step"]:.0f }}. In real time it has never seen an outcome below the median, and raises that bound to the
# median itself. Only the real-time forecast could have been submitted.

# %% tags=["check", "active-py"]
assert (str(day.date()), now.target_end_date.day) == ("2021-07-19", 14)
assert (medians.target_end_date < day).sum() == 5 and len(errors) == 8
assert (errors[:5] > 0).all() and errors.mean() < 0
assert np.isclose(lowest["realtime"], now.prediction)

# %% [markdown]
# ### In NumPy
#
# The loop takes any method as a function of one forecast and its {term}`history`. Our method, `shift`, adds the mean past error of the median.


# %%
def real_time(method, quantiles, levels, outcomes, made_on, targets):
    reported = targets + np.timedelta64(reporting_delay, "D")
    adjusted = quantiles.copy()
    for t in range(len(quantiles)):
        known = (reported <= made_on[t]) & (targets < targets[t])
        if known.sum() >= 3:
            history = quantiles[known], outcomes[known]
            adjusted[t] = method(quantiles[t], levels, *history)
    return np.sort(adjusted, axis=1)


def shift(quantiles, levels, past, outcomes):
    return quantiles + np.mean(outcomes - past[:, len(levels) // 2])


q = series.prediction.to_numpy().reshape(len(medians), -1)
columns = ["true_value", "forecast_date", "target_end_date"]
weeks = [medians[column].to_numpy() for column in columns]
mine = real_time(shift, q, series["quantile"].unique(), *weeks)

# The package warns of the forecasts with too short a history. We count them.
warnings.filterwarnings("ignore", "Method 'shift' passed over")
theirs = pf.update_predictions(series, shift, reporting_delay=reporting_delay)
assert np.allclose(mine.ravel(), theirs["shift"].prediction)
print(f"{(mine != q).any(axis=1).sum()} of {len(q)} forecasts are adjusted.")

# %% [markdown]
# The others were made before three outcomes were known. In real time a method starts late, and then learns from stale weeks.
#
# ## What looking ahead was worth
#
# One Monday could be bad luck, so we run the study's methods under both protocols on all the validation weeks
# ({numref}`fig-both-protocols` and {numref}`tab-both-protocols`).

# %%
results = {}
for name, forecasts in datasets.items():
    for protocol in ("one_step", "realtime"):
        scores = pf.score_methods(
            forecasts,
            ensemble=book.ENSEMBLE_MEMBERS,
            protocol=protocol,
            **settings,
        )
        results[name, protocol] = pf.eval_methods(scores).set_index("method")
both = pd.concat(results, names=["data", "protocol"]).sort_index()

# %% tags=["remove-input"]
shown = both.loc[list(datasets)].drop("cqr_multiplicative", level="method")
book.diagrams.headline(shown.reset_index(), shared_axis=False)

# %% [markdown] caption="fig-both-protocols"
# The change in WIS under each protocol, with 95% confidence intervals. Each panel has its own scale.<study> In the UK
# most of the gains vanish in real time. In Europe more of them survive.</study>

# %% tags=["remove-input"]
change = both.relative_change.unstack(["data", "protocol"])
change = change.loc[[*pf.STUDY_METHODS, "ensemble"]]
headings = [f"{name}, {book.NAMES[rule].lower()}" for name, rule in change]
change.map(book.verdict).set_axis(headings, axis=1)

# %% [markdown] caption="tab-both-protocols"
# The same changes, with multiplicative CQR, which is too far out to draw. The ensemble is chapter 4's, of the methods.

# %% [markdown] tags=["study"]
# In the UK, flexible QSA was the best method of {doc}`chapter 4 <04_comparison>`, at
# {{ change["UK", "one_step"].qsa_flexible:verdict }}. In real time it is
# {{ change["UK", "realtime"].qsa_flexible:verdict }}. Only uniform and symmetric QSA still help. In Europe, flexible
# QSA is still {{ change["Europe", "realtime"].qsa_flexible:verdict }}, though its interval includes zero.
#
# A *symmetric* correction treats both bounds alike. A *one-sided* one, such as flexible QSA, can push a forecast up or down.
# It wins while the errors keep their direction, and loses when the epidemic turns. Looking ahead hides that loss.
#
# For flexible QSA in the UK, nearly all the difference between the protocols comes from three Mondays in July, while the wave was turning
# ({numref}`fig-uk-rounds`).

# %% tags=["remove-input"]
parts = []
for protocol in ("one_step", "realtime"):
    scores = pf.score_methods(uk, "qsa_flexible", protocol=protocol, **settings)
    parts.append(scores.assign(protocol=protocol))
by_round = pd.concat(parts, ignore_index=True)
pf.plot_rounds(by_round, "protocol")

# %% [markdown] caption="fig-uk-rounds"
# The WIS that flexible QSA saves in each UK round.<study> The rounds in which it gains most under the published protocol
# are those in which it loses most in real time.</study>

# %% tags=["check", "active-py"]
uk_now = change["UK", "realtime"]
helping = set(uk_now.index[uk_now < 0])
assert helping == {"qsa_uniform", "qsa_flexible_symmetric"}
assert change["UK", "one_step"].idxmin() == "qsa_flexible"
assert change["Europe", "realtime"].idxmin() == "qsa_flexible"
assert both.upper["Europe", "realtime", "qsa_flexible"] > 0
rounds = by_round.query("split == 'validation' and method != 'original'")
rounds = rounds.assign(saved=rounds.original_wis - rounds.wis)
saved = rounds.groupby(["forecast_date", "protocol"]).saved.sum().unstack()
july = saved.one_step.nlargest(3).index
assert set(july) == set(saved.realtime.nsmallest(3).index)
assert set(july.month) == {7}
hindsight = saved.one_step - saved.realtime
assert hindsight[july].sum() > 0.9 * hindsight.sum()

# %% [markdown]
# ### Calibration
#
# A method can save much on a few large misses while it adds many small ones, and so improve WIS but not {term}`calibration`.
# {numref}`fig-calibration` sets the claimed, or *nominal*, coverage against the observed one.

# %% tags=["hide-input"]
three = ["cqr", "qsa_flexible_symmetric", "qsa_flexible"]
parts = []
for name, forecasts in datasets.items():
    for rows in pf.update_predictions(forecasts, three, **settings).values():
        validation = pf.extract_validation_set(rows)
        parts.append(pf.coverage(validation).assign(data=name))
curves = pd.concat(parts, ignore_index=True)
covered = curves.query("data == 'Europe' and quantile == 0.05")
covered = covered.set_index("method").interval_coverage
views = {
    "Intervals": pf.plot_coverage(curves, facet_by="data", kind="interval"),
    "Quantiles": pf.plot_coverage(curves, facet_by="data", kind="quantile"),
}
book.Tabs(views)

# %% [markdown] caption="fig-calibration"
# Calibration in real time, on the forecasts of 2021. Intervals below the diagonal are too narrow.<study> In Europe the
# original 90% intervals cover {{ covered.original:.0% }}. CQR, which aims at coverage, raises that to {{ covered.cqr:.0% }}.
# Flexible QSA, which aims at WIS, leaves {{ covered.qsa_flexible:.0% }}.</study>

# %% tags=["check", "active-py"]
assert covered.qsa_flexible < covered.original < 0.85 < covered.cqr

# %% [markdown]
# ## Learning from a short, stale record
#
# In real time a series offers a dozen past forecasts, and most come from another phase of the epidemic. We try four remedies.
#
# ### Pool, forget or shrink
#
# CQR and QSA take four options, which {numref}`fig-options` tries one at a time. {term}`Pooling` (`pool=True`) learns from all
# locations together, each divided by a measure of its size. A `window` or a `half_life` forgets old weeks. A square-root
# or log `scale` makes errors depend less on the size of the epidemic. And `shrinkage` gives up a share of the adjustment.

# %% tags=["hide-input"]
options = {
    "as published": {},
    "pooled": {"pool": True},
    "window of 8": {"window": 8},
    "half-life of 4": {"half_life": 4},
    "square root": {"scale": "sqrt"},
    "log": {"scale": "log"},
    "shrunk by half": {"shrinkage": 0.5},
}
tried = {}
for name, forecasts in datasets.items():
    parts = []
    for option, values in options.items():
        scores = pf.score_methods(forecasts, three, **settings, **values)
        parts.append(pf.eval_methods(scores).assign(option=option))
    tried[name] = pd.concat(parts, ignore_index=True)
book.Tabs({name: pf.plot_eval(rows) for name, rows in tried.items()})

# %% [markdown] caption="fig-options"
# The change in WIS from CQR and QSA with each option, in real time. A star marks a 95% confidence interval that
# excludes zero.<study> No option rescues flexible QSA in the UK. Shrinking by
# half leaves the two symmetric methods a small gain on both data sets.</study>

# %% [markdown] tags=["study"]
# None is a cure. Forgetting throws away data where there are too few already. The log scale does worst: a factor of three,
# learnt when 2 cases were forecast and 6 came, is later applied to a forecast of 500. Shrinking is the most dependable. The
# loss is {term}`convex`, so half of an adjustment keeps at least half of its gain, and suffers at most half of its loss.

# %% tags=["check", "active-py"]
effect = pd.concat(tried, names=["data"])
effect = effect.pivot_table("relative_change", ["data", "method"], "option")
assert (effect.loc["UK", "qsa_flexible"] > 0.1).all()
assert (effect["shrunk by half"].drop("qsa_flexible", level=1) < 0).all()
assert effect.mean().idxmax() == "log"
assert (effect["shrunk by half"] <= effect["as published"] / 2).all()

# %% [markdown]
# Two combinations have names. `cqr_pooled` is pooled CQR on the square-root scale. `qsa_pooled` is pooled symmetric QSA
# on that scale, shrunk by a quarter.
#
# ### Steer by the misses
#
# An *online* method holds a setting, and after each outcome moves it against the error that it has just made.
# *Adaptive conformal inference* (`aci`), by {cite:t}`gibbs2021`, runs CQR at a working miss rate $\alpha_t$, which
# starts at the wanted rate $\alpha$. A miss lowers it, and so widens the next interval. With a step size $\gamma$,
#
# $$
# \alpha_{t+1} = \alpha_t + \gamma\,(\alpha - \mathbf{1}\{\text{miss}\}).
# $$ (eq-aci)
#
# Here $\mathbf{1}\{\text{miss}\}$ is 1 for a miss and 0 for a hit. For an 80% interval and our $\gamma = 0.05$, a miss
# lowers $\alpha_t$ by 0.04 and a hit raises it by 0.01. The two balance at four hits to a miss, which is 80% coverage.
# In NumPy, for a forecaster who gives the same interval every week:


# %%
def my_aci(lower, upper, outcomes, alpha, gamma=0.05):
    scores = np.maximum(lower - outcomes, outcomes - upper)
    working = alpha
    margins = [0.0]
    for n in range(1, len(outcomes)):
        missed = scores[n - 1] > margins[-1]
        working += gamma * (alpha - missed)
        rank = np.ceil(round((n + 1) * (1 - working), 9)).clip(1, n)
        margins.append(np.sort(scores[:n])[int(rank) - 1])
    return np.array(margins)


# %% [markdown]
# *Quantile tracking* (`quantile_tracking`), by {cite:t}`ding2025`, adds an offset $\theta_\tau$ to the quantile at each
# level $\tau$. It compares the outcome $y$ with the quantile $\tilde q_\tau$ that it issued, and takes a step of size
# $\eta$:
#
# $$
# \theta_\tau \leftarrow \theta_\tau + \eta\,(\tau - \mathbf{1}\{y \le \tilde q_\tau\}).
# $$ (eq-tracking)
#
# By update {eq}`eq-tracking`, the 90% quantile comes to rest where one outcome in ten is above it. If quantiles cross,
# the method issues the nearest sequence that does not, their *isotonic regression*. Our default $\eta$ is a fifth of
# the median's mean absolute error so far, where the authors take a tenth of the 90% quantile of the last 50 errors.


# %%
def my_tracking(quantiles, levels, outcomes, eta):
    offsets = np.zeros(len(levels))
    issued = []
    for y in outcomes:
        issued.append(isotonic_regression(quantiles + offsets).x)
        offsets += eta * (levels - (y <= issued[-1]))
    return np.ravel(issued)


levels = np.array([0.1, 0.5, 0.9])
same = np.array([87, 100, 113])
y = np.random.default_rng(1).normal(100, 25, 60)
online = ["aci", "quantile_tracking"]
toy = book.toy_series(same, y, levels)
theirs = pf.update_predictions(toy, online, eta=3, min_history=1)
aci = theirs["aci"].prediction
tracked = theirs["quantile_tracking"].prediction
assert np.allclose(113 + my_aci(87, 113, y, 0.2), aci[2::3])
assert np.allclose(my_tracking(same, levels, y, 3), tracked)

# %% [markdown]
# **What is guaranteed?** Add up update {eq}`eq-aci` over $T$ weeks. The share of misses is then
# $\alpha + (\alpha_1 - \alpha_{T+1}) / (\gamma T)$, which tends to $\alpha$ *provided that $\alpha_t$ stays bounded*. The
# paper ensures that with infinite intervals, which cannot miss. No hub accepts those, so ours stop at the largest past score.
# That is the `clip` in `my_aci`, and with it **our `aci` has no guarantee** ({numref}`fig-shift`).

# %% tags=["hide-input"]
noise = 10 * np.random.default_rng(0).normal(size=(1000, 200))
week = np.arange(200)
cases = {  # the interval's coverage, and the outcomes
    "Noise triples (80%)": (0.8, noise[:300] * np.where(week < 100, 1, 3)),
    "Ideal forecaster (98%)": (0.98, noise[:, :30]),
    "Steady drift (80%)": (0.8, (noise + 20 * week)[:300, :100]),
}
paths = {}
for case, (nominal, outcomes) in cases.items():
    ends = [(1 - nominal) / 2, 0.5, (1 + nominal) / 2]
    toy = book.toy_series(norm.ppf(ends, 0, 10), outcomes, ends)
    for name, rows in pf.update_predictions(toy, online).items():
        lower, _, upper = rows.prediction.to_numpy().reshape(-1, 3).T
        inside = rows.true_value[::3].between(lower, upper).to_numpy()
        shares = inside.reshape(outcomes.shape).mean(axis=0)
        paths[case, nominal, name] = pd.Series(shares)
paths = pd.concat(paths, names=["case", "nominal", "method", "week"])
book.diagrams.coverage_by_week(paths.rename("coverage").reset_index())

# %% [markdown] caption="fig-shift"
# Coverage in simulated series, with the nominal level dashed. Adaptive conformal inference recovers quickly when the
# noise triples. But without infinite intervals it spoils an ideal 98% interval, and never catches up with a drift.

# %% tags=["remove-cell"]
by_week = paths.droplevel("nominal").unstack("method")
tripled = by_week.loc["Noise triples (80%)"]
ideal = by_week.loc["Ideal forecaster (98%)"]
drift = by_week.loc["Steady drift (80%)"]

# %% [markdown]
# A new score beats the largest of $n$ past ones with probability $1/(n + 1)$, so a 98% interval needs 49 weeks of history.
# Over 30 weeks, `aci` makes the ideal one cover {{ ideal.aci.mean():.1% }}. Under a drift nearly every score is a new record,
# and the 80% interval covers {{ drift.aci.mean():.0% }}. Quantile tracking does catch up, but takes about a year.

# %% tags=["check", "active-py"]
assert abs(tripled.aci[120:].mean() - 0.8) < 0.02
assert ideal.aci.mean() < 0.94 < 0.97 < ideal.original.mean()
assert drift.aci.tail(30).mean() < 0.12
assert drift.quantile_tracking[:40].mean() < 0.5
assert drift.quantile_tracking[60:].mean() > 0.75

# %% [markdown]
# ### Repair all levels at once
#
# A calibrated forecaster's {term}`PITs <PIT>` are spread evenly. Suppose instead that only 90% of them were below 0.99. Then
# this forecaster's 99% quantile has behaved as a 90% quantile, and we should relabel it so. That is the PIT recalibration of
# {cite:t}`rumack2022`. If $G$ is the distribution function of the past PITs,
#
# $$
# q^*_\tau = q_{G^{-1}(\tau)} .
# $$ (eq-pit)
#
# Here the forecasts have a standard deviation of 10, and the outcomes one of 13. The package's `pit` pools all locations, and
# smooths $G$ while the PITs are few.

# %%
y = np.random.default_rng(2).normal(100, 13, (200, 30))
pits = norm.cdf(y[:, :-1], 100, 10)
by_hand = norm.ppf(np.quantile(pits, levels), 100, 10)

narrow = book.toy_series(norm.ppf(levels, 100, 10), y, levels)
packaged = pf.update_predictions(narrow, "pit")["pit"].prediction.tail(3)
assert np.allclose(by_hand, packaged, atol=0.5)
print(by_hand.round(1), "against a true", norm.ppf(levels, 100, 13).round(1))

# %% [markdown]
# ### Wait for evidence
#
# Every method so far applies its correction whether or not it has been helping. Our method `auto` checks first. It
# averages the original forecast with two candidates: the mean of pooled CQR and QSA, and {term}`persistence`, the forecast
# that the latest outcome will repeat. Each candidate's weight grows with the evidence that it would have lowered the WIS of past
# {term}`rounds <round>`. That evidence is counted in weeks, since one wave in many countries is still one wave.
# {doc}`Appendix D <../book/appendix_auto>` has every step.
#
# ### Do the remedies work?
#
# {numref}`fig-new-methods` sets them beside uniform QSA, the steadiest of the published methods.

# %% tags=["hide-input"]
remedies = ["qsa_uniform", "cqr_pooled", "qsa_pooled", *online, "pit", "auto"]
new = {}
boards = {}
for name, forecasts in datasets.items():
    scores = pf.score_methods(forecasts, remedies, **settings)
    new[name] = pf.eval_methods(scores).set_index("method")
    boards[name] = book.scoreboard(scores)
new = pd.concat(new, names=["data"])
boards = pd.concat(boards, names=["data"])
shown = new.reset_index().assign(protocol="realtime")
book.Tabs(
    {
        "WIS": book.diagrams.headline(shown, shared_axis=False),
        "Coverage": pf.plot_interval_coverage(boards.reset_index(), "data"),
    }
)

# %% [markdown] caption="fig-new-methods"
# Each remedy's change in WIS in real time, with 95% confidence intervals, and its coverage.<study> Only uniform QSA, pooled QSA
# and `auto` help on both data sets, and the UK's few rounds confirm none of them.</study>

# %% [markdown] tags=["study"]
# The online methods and PIT recalibration bring Europe's coverage closer to 90%, and do little or nothing for WIS. In
# Europe `auto` is {{ new.relative_change["Europe", "auto"]:verdict }} (95% interval:
# {{ book.verdict_interval(new.lower["Europe", "auto"], new.upper["Europe", "auto"]) }}). We designed it on these data, so that
# is optimistic, and on today's hubs, with outcomes as reported, it gains much less ({doc}`chapter 8 <08_todays_hubs>`).

# %% tags=["check", "active-py"]
gains = new.relative_change.unstack("data")
helping = set(gains.index[gains.max(axis=1) < 0])
assert helping == {"auto", "qsa_pooled", "qsa_uniform"}
assert not (new.upper["UK"] < 0).any() and gains.UK.idxmin() == "qsa_uniform"
assert boards.interval_coverage_90["Europe"].idxmin() == "original"
assert gains.loc[[*online, "pit"]].min(axis=None) > -0.02

# %% [markdown]
# ## When not to post-process
#
# - **The forecasts are already good.** Every correction is estimated, and its noise is a cost. A hub's ensemble is often close to this case.
# - **The record is one wave in one place.** What a method learns on the way up is wrong on the way down. Even `auto`
#   does harm then, as {doc}`its trials <../book/appendix_auto>` show.
# - **The model has just changed.** Its record describes a model that no longer exists.
# - **You know the cause.** If a model ignores reporting delays or holidays, repair the model.
#
# ## Choosing a method
#
# Every method so far can do harm. {doc}`Chapter 9 <09_limit_on_harm>` adds a limit on a season's loss,
# which holds as long as the outcomes are not revised.
#
# | Your situation | Run | Because |
# |:--|:--|:--|
# | Weekly forecasts, and you want a default | `guarded` | It was learnt on other hubs, and a season's summed WIS is at most 5% worse, unless outcomes are revised |
# | You want that limit on another method | `max_harm=0.05` | It works with any method, on the same condition, and costs some of the gain |
# | Other data, or you trust only your own record | `auto` | It moves only with evidence |
# | Coverage matters more than WIS | `cqr_pooled` | It aims at coverage, and has many scores to learn from |
# | Your median must not move | `qsa_pooled` | It only stretches the forecast |
# | Years of history, or daily forecasts | `quantile_tracking` or `pit` | They calibrate each level, given time |
# | Many small counts, with quantiles at zero | `cqr` | A margin can widen an interval of no width |
# | You combine many models | an ensemble | See chapters {doc}`5 <05_ensembles>` and {doc}`10 <10_beating_the_ensemble>` |
#
# Whatever the table says, compare the methods on your own record, as {doc}`chapter 7 <07_your_own>` shows.
#
# ## What to remember
#
# - Test a method with only what was known on the day. The longer the horizon, the more it matters.
# - Over a whole hub, symmetric corrections give small gains or losses, and one-sided ones large.
# - A guarantee of coverage in the long run says little about one season, and needs its conditions.
# - Count evidence in weeks. One wave in many countries is still one wave.
#
# ## Exercises
#
# :::{admonition} Exercise 6.1
# At which horizon should the two protocols agree on the validation set? Check with CQR in the UK, using
# `pf.eval_methods(scores, "horizon")`.
# :::

# %% tags=["solution"]
agreement = pd.DataFrame()
for protocol in ("one_step", "realtime"):
    scores = pf.score_methods(uk, "cqr", protocol=protocol, **settings)
    by_horizon = pf.eval_methods(scores, "horizon").set_index("horizon")
    agreement[protocol] = by_horizon.wis
agreement

# %% [markdown] tags=["solution"]
# One week ahead, as long as last week's outcome is reported by the forecast date.

# %% tags=["check", "active-py"]
assert np.isclose(*agreement.loc[1]) and not np.isclose(*agreement.loc[4])

# %% [markdown]
# :::{admonition} Exercise 6.2
# Suppose that outcomes are reported one or two weeks later. How much of the gain of `auto` is left in Europe?
# :::

# %% tags=["solution"]
parts = []
for days in (1, 8, 15):
    late = settings | {"reporting_delay": days}
    scores = pf.score_methods(europe, "auto", **late)
    parts.append(pf.eval_methods(scores).assign(delay=days))
delayed = pd.concat(parts)
delayed[["delay", "relative_change", "lower", "upper"]]

# %% [markdown] tags=["solution", "study"]
# It shrinks with each week. The evidence comes later, and the latest outcome is a poorer guide.

# %% tags=["check", "active-py"]
assert delayed.relative_change.is_monotonic_increasing

# %% [markdown]
# :::{admonition} Exercise 6.3
# Is `shift` symmetric or one-sided? Guess how it does in the UK under each protocol, and then score it.
# :::

# %% tags=["solution"]
parts = []
for protocol in ("one_step", "realtime"):
    scores = pf.score_methods(uk, shift, protocol=protocol, **settings)
    parts.append(pf.eval_methods(scores).assign(protocol=protocol))
own = pd.concat(parts)
own[["protocol", "relative_change"]]

# %% [markdown] tags=["solution"]
# It is one-sided.<study> It does harm either way, and more in real time, where it learns of the turn later.</study>

# %% tags=["check", "active-py"]
assert 0 < own.relative_change.iloc[0] < own.relative_change.iloc[1]

# %% [markdown]
# ## Further reading
#
# - {cite:t}`hyndman2021` explain time series cross-validation, and why it must respect the horizon.
# - {cite:t}`angelopoulos2023pid` read online conformal methods as feedback control, and need no infinite interval.
# - {cite:t}`rumack2022` show how the gain from recalibration grows with the number of past seasons.
