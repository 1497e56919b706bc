# %% [markdown]
# # Ensembles of models
#
# So far we have repaired one model at a time. A {term}`hub` has many, and they err in different ways. Is it better to
# pick the best, to average them, or to weight them by their record? We regenerate the lesson on
# {term}`ensembles <ensemble>` in the NFIDD course {cite:p}`nfidd`, and then take its ensembles to the European hub.
#
# In this chapter you will learn
#
# - how to turn samples into quantiles, and combine models level by level;
# - how to learn weights from past scores, and when that pays off;
# - why hubs take the median;
# - whether to post-process before or after combining.

# %% tags=["parameters"]
data = None  # "real" or "simulated"; None prefers real
origin = 57  # the day of the single forecast that is shown
weakest = "Random walk"  # the model that the filtered ensemble drops
window = 56  # days of history for the trained European ensembles

# %%
import warnings

import numpy as np
import pandas as pd
import postforecasts as pf
from postforecasts import book

samples = book.load("course", data)
origins = np.unique(samples.forecast_date)
onsets = samples.groupby("target_end_date").true_value.first()

# %% tags=["remove-cell"]
book.show_charts_offline()
weakest = book.example(samples, "model", weakest)
origin = book.example(samples, "forecast_date", origin)

# %% [markdown]
# ## One outbreak, three models
#
# The course simulates an outbreak, and counts the *onsets*: the people whose symptoms begin on each day
# ({numref}`fig-onsets`). Once a week, three models forecast the next 14 days. The course calls the forecast date the
# *origin*, and there are {{ len(origins) }} of them.

# %% tags=["hide-input"]
curve = onsets.rename_axis("Day").reset_index(name="Onsets")
book.diagrams.lines(curve, "Day", "Onsets", at_x=int(origin))

# %% [markdown] caption="fig-onsets"
# Daily onsets of symptoms in a simulated outbreak. We follow the forecasts made on day {{ origin }} (dashed).

# %% [markdown] tags=["study"]
# The models differ only in what they expect of the *reproduction number*, which is how many people each infected person
# infects. In *Random walk* it moves at random, so a growing outbreak is expected to go on growing. In *More statistical*
# its recent trend carries on for a while, and then fades. In *More mechanistic* it falls as fewer people are left to
# infect. Only this last model can expect a peak before it has seen one.

# %% [markdown]
# ### From samples to quantiles
#
# A model gives its forecast as {{ samples["sample"].nunique():, }} *samples*, each a possible course of the two weeks
# ({numref}`tab-samples`).

# %%
chosen = "forecast_date == @origin and horizon == 14"
draws = samples.query(chosen + " and model == @weakest")
draws[["sample", "prediction", "true_value"]].head(3).astype(int)

# %% [markdown] caption="tab-samples"
# Three samples by {{ weakest }} of the onsets on day {{ origin + 14 }}, made 14 days before.

# %% [markdown]
# Hubs ask for {term}`quantiles <quantile>` instead. To find the quantile at {term}`level` 0.25, sort the samples and go a
# quarter of the way along. The course keeps five levels, which give the median and the central 50% and 90% intervals
# ({numref}`tab-quantiles` and {numref}`fig-members`).

# %%
levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
models = pf.samples_to_quantiles(samples, quantiles=levels)
example = models.query(chosen).pivot_table("prediction", "model", "quantile")

assert np.allclose(np.quantile(draws.prediction, levels), example.loc[weakest])
example.rename(columns="{:.0%}".format)

# %% [markdown] caption="tab-quantiles"
# Three models' quantiles for day {{ origin + 14 }}, when there were {{ onsets[origin + 14]:.0f }} onsets.


# %% tags=["hide-input"]
def views(*forecasts):
    """One origin and all of them, on natural and log axes."""
    rows = pd.concat(forecasts)
    charts = {}
    for name, dates in {f"Day {origin}": [origin], "All": None}.items():
        shown = {"forecast_dates": dates, "unit": "Onsets"}
        charts[name] = pf.plot_forecasts(rows, **shown)
        charts[f"{name}, log"] = pf.plot_forecasts(rows, log=True, **shown)
    return charts


book.Tabs(views(models))

# %% [markdown] caption="fig-members"
# Three models' medians, with 50% and 90% intervals, and the outcomes as points.<study> On day 57 the mechanistic model
# is much the sharpest. The models differ most around the peak.</study>

# %% tags=["check", "active-py"]
medians = models.query("quantile == 0.5").groupby(["forecast_date", "horizon"])
assert abs(medians.prediction.agg(np.ptp).idxmax()[0] - onsets.idxmax()) <= 14
assert (example[0.95] - example[0.05]).idxmin() == "More mechanistic"

# %% [markdown]
# ### How the members score
#
# {numref}`tab-members` gives the scores of {doc}`chapter 1 <01_data>`. {term}`WIS` depends on the levels that are kept, so
# compare only scores that use the same ones.


# %%
def ranking(*forecasts, since=0):
    rows = pd.concat(forecasts).query("forecast_date >= @since")
    return book.scoreboard(rows, "model").sort_values("wis").drop(columns="n")


members = ranking(models)
members

# %% [markdown] caption="tab-members"
# Mean scores of three models over the outbreak.<study> The mechanistic model is much the best. The other two
# overpredict.</study>

# %% [markdown] tags=["study"]
# The mechanistic model has half the WIS of the others, though it is the worst calibrated: its 90% intervals cover
# {{ members.interval_coverage_90["More mechanistic"]:.0% }}. A few forecasts decide this ranking
# ({numref}`fig-by-origin`).

# %% tags=["hide-input"]
record = pf.score(models).pivot_table("wis", "forecast_date", "model")
long = record.stack().rename_axis(["Origin", "model"]).rename("Mean WIS")
book.diagrams.lines(long.reset_index(), "Origin", "Mean WIS", "model")

# %% [markdown] caption="fig-by-origin"
# Each model's WIS by the day of the forecast.<study> The two that extend the trend fail on day 85, at the peak. Early
# and late they are often the best.</study>

# %% [markdown] tags=["study"]
# The random walk, the worst overall, is the best at {{ (record.idxmin(axis=1) == weakest).sum() }} of the
# {{ len(origins) }} origins. In the first weeks nobody could have known which model to trust. That is the case for an
# ensemble.

# %% tags=["check", "active-py"]
assert members.index[0] == "More mechanistic" and members.index[-1] == weakest
assert 1.9 < members.wis.iloc[1] / members.wis.iloc[0] < 2.1
assert (members.overprediction > 3 * members.underprediction).iloc[1:].all()
assert (members.interval_coverage_90 - 0.9).abs().idxmax() == "More mechanistic"
assert record.idxmax()[[weakest, "More statistical"]].tolist() == [85, 85]
assert "More mechanistic" not in set(record.idxmin(axis=1)[[22, 29, 113, 120]])

# %% [markdown]
# ## Unweighted ensembles
#
# The simplest way to combine models, the ensemble's *members*, is level by level. If member $j$ has weight $w_j$ and puts
# level $\tau$ at $q_{\tau, j}$, the {term}`Vincent average` {cite:p}`genest1992` puts it at
#
# $$
# \begin{gathered}
# q_\tau = \sum_j w_j\, q_{\tau, j}, \\
# w_j \ge 0, \quad \textstyle\sum_j w_j = 1.
# \end{gathered}
# $$ (eq-quantile-average)
#
# With equal weights this is the *mean ensemble*. The *median ensemble* takes the middle member at each level instead.
#
# **By hand.** Three models put the 95% quantile at 100, 120 and 500. The mean ensemble puts it at 240, and the median
# ensemble at 120. The mean follows an outlier even if it is wrong, and the median ignores one even if it is right.
#
# **In NumPy.** Give an array `q` one axis each for the origin, the horizon, the level and the member. An ensemble is then
# a summary along the last axis ({numref}`fig-vincent`).


# %%
def as_array(forecasts, column="prediction"):
    order = ["forecast_date", "horizon", "quantile", "model"]
    values = forecasts.sort_values(order)[column].to_numpy()
    return values.reshape(len(origins), 14, len(levels), -1)


q = as_array(models)
y = as_array(models, "true_value")[..., :1]
mean = pf.ensemble_models(models, "mean")
median = pf.ensemble_models(models, "median")

assert np.allclose(q.mean(axis=-1, keepdims=True), as_array(mean))
assert np.allclose(np.median(q, axis=-1, keepdims=True), as_array(median))
both = pd.concat([mean, median]).query(chosen)
book.among_members(models.query(chosen), both, "Onsets")

# %% [markdown] caption="fig-vincent"
# Three members (lines) and two ensembles (rings) for day {{ origin + 14 }}; the outcome is dashed. At each level, the
# median ensemble lies on the middle member.

# %% [markdown]
# A *filtered* ensemble leaves out a member that is known to be poor. We drop {{ weakest }}. The median of the other two is
# their mean, so the two filtered ensembles are the same ({numref}`fig-unweighted` and {numref}`tab-unweighted`).

# %%
names = sorted(models.model.unique())
kept = [name for name in names if name != weakest]
filtered = pf.ensemble_models(
    models, "median", models=kept, name="Median filtered"
)
filtered_mean = pf.ensemble_models(
    models, "mean", models=kept, name="Mean filtered"
)
assert np.allclose(as_array(filtered), as_array(filtered_mean))

# %% tags=["hide-input"]
book.Tabs(views(models, mean, median, filtered))

# %% [markdown] caption="fig-unweighted"
# Three members, their mean and median, and the ensemble without {{ weakest }}. Each ensemble lies within the range of
# its members.

# %%
plain = ranking(models, mean, median, filtered, filtered_mean)
plain

# %% [markdown] caption="tab-unweighted"
# Mean scores of the members and the unweighted ensembles.<study> Every ensemble beats two members, and none beats the
# best.</study>

# %% [markdown]
# A member picked at random would score {{ members.wis.mean():.2f }} on average.<study> The mean is better, but the median
# is worse, because the two weak members make the same mistake: when both overshoot the peak, one of them is the middle
# member.</study>

# %% tags=["check", "active-py"]
assert plain.index[0] == "More mechanistic"
assert list(plain.index[3:5]) == ["Mean ensemble", "Median ensemble"]
assert plain.wis["Median ensemble"] > members.wis.mean()
assert names[q[origins == 85, -1, 2].argmin()] == "More mechanistic"

# %% [markdown]
# :::{admonition} For the class
# Can the mean ensemble score worse than its members do on average? And what is unfair about the filtered ensemble's
# score in {numref}`tab-unweighted`?
# :::

# %% [markdown] tags=["solution"]
# It cannot, because the {term}`pinball loss` is {term}`convex`: the loss of an average is at most the average loss. Medians of
# 80 and 120 miss an outcome of 110 by 20 on average, and their mean misses by 10. The median ensemble has no such guarantee.
#
# We chose the model to drop with hindsight. The next two ensembles use only past scores.

# %% [markdown]
# ## Weights from past scores
#
# *Inverse WIS* weighting gives each member $j$ a weight in proportion to one over its recent mean WIS, $S_j$:
#
# $$
# w_j = \frac{1 / S_j}{\sum_k 1 / S_k}.
# $$ (eq-inverse-wis)
#
# Scores of 2, 4 and 4 give the weights 1/2, 1/4 and 1/4. Which scores may we use? Last week's forecast still reaches
# into the future, so the course uses the one from 14 days ago. The first two origins have none, and get equal weights.

# %%
tau = levels[:, None]
loss = np.maximum(tau * (y - q), (tau - 1) * (y - q))  # the pinball loss
S = 2 * loss.mean(axis=(1, 2))  # WIS by origin and member

w = np.ones_like(S)
w[2:] = 1 / S[:-2]  # from two origins earlier
w /= w.sum(axis=1, keepdims=True)
weighted = (q * w[:, None, None, :]).sum(axis=-1, keepdims=True)

known = {"reporting_delay": 0, "min_history": 1}
inverse = pf.ensemble_models(models, "inverse_wis", window=14, lag=14, **known)
assert np.allclose(weighted, as_array(inverse))

# %% [markdown]
# `lag` and `window` are the least and the greatest age, in days, of the forecasts that are learnt from. `known` says
# that an outcome is known on its own day, and that one past date is enough. {numref}`fig-inverse` has the results.

# %% tags=["hide-input"]
fitted = pf.ensemble_weights(inverse)
weights = fitted.pivot_table("weight", "forecast_date", "member")
scores = ranking(models, mean, median, inverse)
tabs = {
    "Weights": pf.plot_weights(fitted),
    "As a table": weights.rename_axis("Origin").map("{:.2f}".format),
    "Scores": scores,
}
book.Tabs(tabs | views(models, inverse))

# %% [markdown] caption="fig-inverse"
# The inverse WIS ensemble: its weights, scores and forecasts. It scores
# {{ scores.wis["Inverse WIS ensemble"]:.2f }}, against {{ scores.wis["Mean ensemble"]:.2f }} for equal weights.

# %% [markdown]
# The weights never reach zero, and they describe the outbreak of two weeks ago.<study> That is why they gain so little.
# The weights for day 85, when it mattered most, came from the mechanistic model's worst forecast. So it got the *least*
# weight, {{ weights["More mechanistic"][85]:.2f }}.</study>

# %% tags=["check", "active-py"]
ratio = scores.wis["Inverse WIS ensemble"] / plain.wis["Mean ensemble"]
assert 0.95 < ratio < 1
assert weights.loc[85].idxmin() == "More mechanistic"
assert record["More mechanistic"].idxmax() == 71

# %% [markdown]
# ## Quantile regression averaging
#
# Inverse WIS judges each member alone. If one is always 10 too high and another 30 too high, they get 3/4 and 1/4, though the
# second can only make the first worse.
#
# *Quantile regression averaging* ({term}`QRA`) chooses the weights that would have given the *ensemble* the lowest pinball
# loss $\rho$. Let $i$ run over the past origins, horizons and levels, with level $\tau_i$, outcome $y_i$ and member $j$'s
# quantile $q_{i, j}$. With weights that are at least zero and sum to one, QRA solves
#
# $$
# \min_w \; \sum_i \rho_{\tau_i}\Big(y_i - \sum_j w_j\, q_{i, j}\Big) .
# $$ (eq-qra)
#
# As in {doc}`chapter 4 <04_comparison>`, this is a {term}`linear programme`. Write each error as $b_i - a_i$, with both parts
# at least zero, and charge $\tau_i b_i + (1 - \tau_i)\,a_i$. An error of 5 could be $5 - 0$ or $7 - 2$, but the second costs
# more. So at the optimum one part is zero, and the charge is the pinball loss.
#
# The unknowns are $(w, b, a)$. The course learns from the last three origins, on the days that have already come. These are
# the weights for day {{ origin }}.

# %%
from scipy.optimize import linprog


def qra_weights(q, y, tau):
    n, size = q.shape  # past quantiles and members
    cost = np.concatenate([np.zeros(size), tau, 1 - tau])
    errors = np.hstack([q, np.eye(n), -np.eye(n)])
    total = np.append(np.ones(size), np.zeros(2 * n))
    best = linprog(cost, A_eq=np.vstack([errors, total]), b_eq=np.append(y, 1))
    return best.x[:size]


made = origins[:, None]
past = (made >= origin - 21) & (made + np.arange(1, 15) <= origin)
tau = np.tile(levels, past.sum())
w = qra_weights(q[past].reshape(len(tau), -1), y[past].ravel(), tau)
print(dict(zip(names, w.round(2).tolist(), strict=True)))

# %% [markdown]
# The package repeats the fit at every origin. Weights can tie, so we compare losses.
# The course also fits each horizon separately ({numref}`fig-qra`).

# %%
recent = {"window": 22, "lag": 1, **known}
qra = pf.ensemble_models(models, "qra", name="QRA", **recent)
by_horizon = pf.ensemble_models(
    models, "qra", by="horizon", name="QRA by horizon", **recent
)
fitted = pf.ensemble_weights(qra)
learnt = fitted.pivot_table("weight", "forecast_date", "member")
outcomes = y[past][:, 0, 0]
mine = pf.wis(q[past] @ w, outcomes, levels).sum()
theirs = pf.wis(q[past] @ learnt.loc[origin].to_numpy(), outcomes, levels).sum()
assert np.isclose(mine, theirs)

# %% tags=["hide-input"]
fitted = pf.ensemble_weights(pd.concat([qra, by_horizon]))
tabs = {"Weights": pf.plot_weights(fitted, facet_by="model")}
book.Tabs(tabs | views(models, inverse, qra, by_horizon))

# %% [markdown] caption="fig-qra"
# Quantile regression averaging: its weights (averaged over horizons) and forecasts. It often drops a member
# altogether.<study> It settles on the mechanistic model.</study>

# %% [markdown]
# The weights jump from week to week, because the loss is lowest at a corner, and a little new data can move it to
# another.<study> (The lesson's commentary has QRA end on the random walk, but its table of scores matches our weights.)</study>
#
# QRA needs a history, so {numref}`fig-scores` starts on day {{ origins[1] }}, and a week later for QRA by horizon. It also
# scores $\log(x + 1)$ of the quantiles and outcomes. On that scale an error is roughly a ratio, so the peak no longer
# dominates {cite:p}`bosse2023`.


# %% tags=["check", "active-py"]
def mean_wis(quantiles):
    return pf.wis(
        quantiles[1:].reshape(-1, 5), y[1:, :, 0].ravel(), levels
    ).mean()


as_told = as_array(qra).copy()
as_told[-1, ..., 0] = q[-1, ..., names.index(weakest)]
printed = book.published_figures().query(
    "dataset == 'course' and metric == 'wis'"
)
printed = printed.set_index("method").value["Quantile Regression Average"]
assert abs(mean_wis(as_array(qra)) - printed) < 1e-6
assert abs(mean_wis(as_told) - printed) > 0.01
assert learnt["More mechanistic"].loc[106:].min() > 0.99

# %%
later = by_horizon[by_horizon.forecast_date >= origins[2]]
everything = pd.concat([models, mean, median, filtered, inverse, qra, later])
logs = pf.transform_forecasts(everything, "log", offset=1)
natural = ranking(everything, since=origins[1])
logged = ranking(logs, since=origins[1])

# %% tags=["hide-input"]
alike = ranking(everything, since=origins[2]).wis
tabs = {
    "WIS": pf.plot_wis(natural.reset_index()),
    "Scores": natural.assign(**{"WIS, same weeks": alike}),
    "WIS, log": pf.plot_wis(logged.reset_index()),
    "Scores, log": logged,
}
book.Tabs(tabs)

# %% [markdown] caption="fig-scores"
# Mean scores of all members and ensembles on the outbreak, from day {{ origins[1] }} on.<study> On the natural scale,
# QRA is the best ensemble that was not chosen with hindsight.</study>

# %% [markdown] tags=["study"]
# QRA is {{ natural.wis["QRA"] / natural.wis["Mean ensemble"] - 1:verdict }} than the mean, because it can drop the weak
# members. Its coverage is worse, as it inherits the mechanistic model's narrow intervals. Weights by horizon gain less:
# each of their 14 fits has at most three outcomes.
#
# On the log scale, QRA is {{ logged.wis["QRA"] / logged.wis["Mean ensemble"] - 1:verdict }} than the mean. It learnt what
# works at the peak, and kept to that in the last weeks. Train an ensemble on the scale on which it will be judged.

# %% tags=["check", "active-py"]
best = ["More mechanistic", "Median filtered", "QRA", "QRA by horizon"]
assert list(natural.index[:4]) == list(alike.index[:4]) == best
covers = natural.interval_coverage_90
assert covers["QRA"] < covers["Mean ensemble"] - 0.05
for table in logged, ranking(logs, since=113):
    assert table.wis["QRA"] > table.wis["Mean ensemble"]

# %% [markdown]
# :::{admonition} For the class
# Should a hospital planner score forecasts on the natural or the log scale? And someone who watches for a new wave?
# :::

# %% [markdown] tags=["solution"]
# Beds are counted, so the planner wants the natural scale. An error on the log scale is an error in the growth rate,
# which matters early in a wave. Choose the scale before you see the ranking.

# %% [markdown]
# ## Case study: the European hub
#
# The European hub has dozens of models, which come and go, and sometimes fail badly. We add two ensembles.
#
# The *weighted median* sorts the members' quantiles at each level, and adds up their inverse WIS weights until the sum
# passes one half. The quantiles 100, 120 and 500, with weights 0.6, 0.2 and 0.2, give 100.
#
# The {term}`linear pool` averages probabilities instead of quantiles. If one member gives a 90% chance to fewer than 100
# cases, and another 10%, the pool gives 50%. So it widens when members disagree ({numref}`fig-pool`).

# %% tags=["hide-input"]
from scipy.stats import norm

fine = np.linspace(0.01, 0.99, 99)
two = pd.concat(
    book.toy_series(norm.ppf(fine, at, 10), [100], fine).assign(model=name)
    for name, at in {"Low member": 70, "High member": 130}.items()
)
pooled = [pf.ensemble_models(two, how) for how in ("linear_pool", "mean")]
axes = {"prediction": "Cases", "quantile": "Probability"}
curves = pd.concat([two, *pooled]).rename(columns=axes)
book.diagrams.lines(curves, *axes.values(), "model")

# %% [markdown] caption="fig-pool"
# Two members that disagree, as distribution functions. The mean of their quantiles is confident of a value that
# neither expects. The linear pool spans both.

# %% [markdown]
# We combine all the European models but the hub's own ensemble and {term}`baseline`, for cases and deaths separately.
# Where a member is missing, the others share its weight. Weights are learnt from the last {{ window }} days of all
# countries, with only the outcomes known on the forecast date.

# %%
hub = book.load("hub", data, complete=False)
hub = hub.drop(columns=["location_name", "population"])
official = book.example(hub, "model", "EuroCOVIDhub-ensemble")
baseline = book.example(hub, "model", "EuroCOVIDhub-baseline")
# One member's round is so far off that the package doubts its unit. We keep it.
warnings.simplefilter("ignore", pf.DoubtWarning)


def teams():
    is_member = ~hub.model.isin([official, baseline])
    for target in hub.target_type.unique():
        yield hub[is_member & (hub.target_type == target)]


def combine(parts, method, **options):
    return pd.concat(
        pf.ensemble_models(part, method, **options)[list(hub)] for part in parts
    )


ensembles = {
    "Mean": combine(teams(), "mean"),
    "Median": combine(teams(), "median"),
    "Linear pool": combine(teams(), "linear_pool"),
    "Inverse WIS": combine(teams(), "inverse_wis", window=window),
    "Weighted median": combine(
        teams(), "weighted_median", weights="inverse_wis", window=window
    ),
    "QRA": combine(teams(), "qra", window=window),
}
contest = book.against(hub.query("model == @official"), ensembles, scores=True)
changes = pf.eval_methods(contest, "target_type")

# %% [markdown]
# `book.against` keeps the forecasts that all made, with the hub's ensemble as the original ({numref}`fig-against-hub`).

# %% tags=["hide-input"]
standings = book.scoreboard(contest).rename(index={"original": official})
table = standings.drop(columns="n").rename_axis("Ensemble")
book.Tabs({"Change": pf.plot_eval(changes, heatmap=False), "Scores": table})

# %% [markdown] caption="fig-against-hub"
# Six ensembles against the European hub's own, with 95% confidence intervals; scores are per 100,000 people.<study> The two
# medians are the best and the mean the worst, but most intervals include zero.</study>

# %% [markdown] tags=["study"]
# This reverses the course's result: the median scores {{ standings.wis["Median"]:.1f }} and the mean
# {{ standings.wis["Mean"]:.1f }}. Here the danger is a single extreme member. One forecast that is a hundred times too
# high makes a mean of ten about eleven times too high, and moves the median by one place. Weights only reduce the harm, since
# a member's record need not warn of its next failure. Weighting the median changes little here. Over the hub's first year, the weighted
# median of {cite:t}`sherratt2023` was never better than the plain one, and was worse at three and four weeks.
#
# The hub's own ensemble is not quite like for like. It used only the submissions that it had accepted, and took the mean
# until 26 July 2021.

# %% tags=["check", "active-py"]
grid = changes.pivot_table("relative_change", "method", "target_type")
assert (grid.rank().loc[["Median", "Weighted median"]] <= 2).all(axis=None)
assert (grid.idxmax() == "Mean").all()
assert changes.eval("lower < 0 < upper").mean() > 0.5
assert abs(grid.loc["Weighted median"] - grid.loc["Median"]).max() < 0.03
assert standings.wis[["Median", "QRA", "Inverse WIS"]].is_monotonic_increasing

# %% [markdown]
# ## Post-process before or after?
#
# Repairing the members first corrects each for its own faults, but their errors might have cancelled anyway. Repairing
# the ensemble treats only the faults that are left. {numref}`tab-order` tries both with `auto`, a method of
# {doc}`chapter 6 <06_real_time>` that moves a forecast only as far as its record supports.


# %%
def repair(forecasts):
    return pf.update_predictions(forecasts, "auto")["auto"][list(hub)]


members_first = {"Mean": [], "Median": []}
for part in map(repair, teams()):
    for name, parts in members_first.items():
        parts.append(combine([part], name.lower()))

results = {}
for name, parts in members_first.items():
    before = pd.concat(parts)
    after = repair(ensembles[name])
    orders = {"before": before, "after": after, "both": repair(before)}
    contest = book.against(ensembles[name], orders, scores=True)
    covered = book.scoreboard(contest).interval_coverage_90
    results[name] = pf.eval_methods(contest).set_index("method").join(covered)
order = pd.concat(results, names=["Ensemble", "Post-processed"])
order[["wis", "relative_change", "lower", "upper", "interval_coverage_90"]]

# %% [markdown] caption="tab-order"
# Post-processing European forecasts before combining, after it, or both, against the plain
# ensemble.<study> The mean gets a few per cent better, and the median hardly changes.</study>

# %% [markdown] tags=["study"]
# Every interval includes zero. What evidence there is favours repairing the members, which also
# gives better coverage. Taking the median matters far more: the worst median scores {{ order.wis["Median"].max():.1f }},
# and the best mean {{ order.wis["Mean"].min():.1f }}.

# %% tags=["check", "active-py"]
change = order.relative_change
assert change["Mean", "before"] < change["Mean", "after"] < -0.02
assert change["Median"].abs().max() < 0.02
assert order.eval("lower < 0 < upper").all()
gap = (order.interval_coverage_90 - 0.9).abs().unstack()
assert (gap.before < gap.after).all()

# %% [markdown]
# {doc}`Chapter 10 <10_beating_the_ensemble>` tries weights and post-processing together, on today's hubs.
#
# ## What to remember
#
# - The mean ensemble averages quantiles level by level, and never scores worse than its members do on average.
# - An ensemble need not beat its best member. Its merit is that you need not know which member that will be.
# - Learnt weights help when members differ steadily in skill. With many erratic members, take the median.
# - A ranking holds for one scale of scoring.
#
# ## Exercises
#
# :::{admonition} Exercise 5.1
# Three members put the 50% quantile at 90, 100 and 200, and their recent mean WIS is 10, 20 and 20. By hand, where do the
# mean, median and inverse WIS ensembles put it? Which is nearest an outcome of 105?
# :::

# %% tags=["solution"]
given = np.array([90, 100, 200])
inverses = 1 / np.array([10, 20, 20])
answers = given.mean(), np.median(given), np.average(given, weights=inverses)
print(np.round(answers))

# %% [markdown] tags=["solution"]
# The median ensemble, at 100. The weights 1/2, 1/4 and 1/4 only bring the mean from 130 to 120.

# %% tags=["check", "active-py"]
assert np.allclose(answers, [130, 100, 120])

# %% [markdown]
# :::{admonition} Exercise 5.2
# The European models forecast different countries, so their mean scores cannot be compared. Rank their forecasts of deaths
# with `pf.relative_skill(forecasts, baseline=baseline)`, which compares each pair on the forecasts that they share.
# :::

# %% tags=["solution"]
skill = pf.relative_skill(hub[hub.target_type == "Deaths"], baseline=baseline)
skill.nsmallest(5, "relative_skill").set_index("model")

# %% [markdown] tags=["solution"]
# {term}`Relative skill` is the geometric mean of a model's ratios of WIS to the others, so lower is better. A scaled
# skill below 1 beats the baseline.

# %% [markdown]
# :::{admonition} Exercise 5.3
# Vary QRA on the outbreak: one week of history (`window=7`), weights for each level (`per_level=True`), or a constant added
# to every quantile (`intercept=True`). Does WIS improve?
# :::

# %% tags=["solution"]
options = {"window": 7, "per_level": True, "intercept": True}
varied = [
    pf.ensemble_models(models, "qra", name=option, **recent | {option: value})
    for option, value in options.items()
]
freer = ranking(qra, *varied, since=origins[1]).wis
freer.to_frame()

# %% [markdown] tags=["solution"]
# <study>One week is worse, and the other two are a little better. </study>Picking a variant from this table would be
# hindsight again.

# %% tags=["check", "active-py"]
assert list(freer.index[-2:]) == ["QRA", "window"]

# %% [markdown]
# ## Further reading
#
# - On the US Covid-19 hub, {cite:t}`cramer2022` found the ensemble the most consistently accurate forecast of deaths.
# - {cite:t}`ray2023` recommend the plain median where members' skill is unstable, and weights where some have a steady
#   record. {cite:t}`fox2024` find that a robust ensemble needs more than three members.
