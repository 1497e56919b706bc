# %% [markdown]
# # Comparing and combining the methods
#
# We now have several ways to repair a forecast, and none is best everywhere. Must we choose, or can we mix
# them?<study> The study concluded that a mixture beats every single method. **That result does not reproduce.**</study>
#
# In this chapter you will learn
#
# - how a linear programme finds the best mixture of methods;
# - why the mixture usually picks one method, and not always the best;
# - how the methods compare, and how firm their order is.
#
# :::{note}
# This chapter uses the published {term}`protocol`, `one_step`. {doc}`Chapter 6 <06_real_time>` works in real time.
# :::

# %% tags=["parameters"]
data = None  # "real" or "simulated"; None prefers real
uk_model = "seabbs"
hub_model = "EuroCOVIDhub-ensemble"
location = "DE"
cv_init_training = 0.5

# %%
import numpy as np
import pandas as pd
import postforecasts as pf
from postforecasts import book

uk = book.load("uk", data)
hub = book.load("hub", data)
study = {"cv_init_training": cv_init_training, "protocol": "one_step"}

# %% tags=["remove-cell"]
book.show_charts_offline()
uk_model = book.example(uk, "model", uk_model)
hub_model = book.example(hub, "model", hub_model)
location = book.example(hub, "location", location)

# %% [markdown]
# ## An ensemble of methods
#
# An {term}`ensemble` is a combination of forecasts, its *members*. Suppose that one method gives the 50% interval from 70
# to 110, and another from 90 to 150. Give the second a weight $w$ and the first $1 - w$, and average the bounds.
# {numref}`fig-mixture` shows how each mixture would have scored on the outcomes 80, 105 and 125.

# %% tags=["hide-input"]
weights = np.linspace(0, 1, 17)
losses = []
for w in weights:
    bounds = (1 - w) * np.array([70, 110]) + w * np.array([90, 150])
    losses.append(pf.wis([bounds] * 3, [80, 105, 125], [0.25, 0.75]).mean())
mixture = pd.DataFrame(
    {"Weight of the second method": weights, "Mean score (cases)": losses}
)
book.diagrams.lines(mixture, *mixture.columns)

# %% [markdown] caption="fig-mixture"
# The mean score of a mixture of the intervals 70–110 and 90–150, on the outcomes 80, 105 and 125. The best mixture beats
# both members.

# %% [markdown]
# ### By hand
#
# The mixed interval runs from $70 + 20w$ to $110 + 40w$. As in {doc}`chapter 1 <01_data>`, its score is
# $\alpha / 2 = 0.25$ times its width, plus the size of any miss.
#
# - The width costs $0.25\,(40 + 20w) = 10 + 5w$ each week.
# - The outcome 125 lies above the interval by $15 - 40w$, until $w = 0.375$. That is one week in three.
# - The outcome 80 lies below the interval by $20w - 10$, from $w = 0.5$ on. The outcome 105 is always inside.
#
# With $(x)_+$ for the larger of $x$ and 0, the mean score is
#
# $$
# \begin{aligned}
# 10 + 5w & + \tfrac13\,(15 - 40w)_+ \\
# & + \tfrac13\,(20w - 10)_+ .
# \end{aligned}
# $$ (eq-mixture)
#
# At first each unit of $w$ costs 5 and saves $40 / 3$, so the score falls. At 0.375 there is nothing more to save.
# That best weight scores 11.9, where the members score 15 and 18.3.

# %% tags=["check", "active-py"]
assert weights[np.argmin(losses)] == 0.375
misses = np.maximum(15 - 40 * weights, 0) + np.maximum(20 * weights - 10, 0)
assert np.allclose(losses, 10 + 5 * weights + misses / 3)
assert np.allclose([min(losses), *losses[::16]], [11.9, 15, 18.3], atol=0.05)

# %% [markdown]
# ### A linear programme
#
# A {term}`linear programme` minimises a linear function under linear constraints, and can be solved exactly. Equation
# {eq}`eq-mixture` would be linear but for the two $(\cdot)_+$, so we make each an unknown of its own. Replace
# $(15 - 40w)_+$ by $b$, and require $b \ge 15 - 40w$ and $b \ge 0$. That allows $b$ to be too large. But $b$ adds to the
# score, so the solver pushes it down until it equals $(15 - 40w)_+$.
#
# Now take one {term}`series` and one pair of levels. In {term}`training` week $i$, with outcome $y_i$, member $j$ gives the
# bounds $l_{ij}$ and $u_{ij}$. The mixed bounds are $L_i = \sum_j w_j l_{ij}$ and $U_i = \sum_j w_j u_{ij}$. With the
# unknowns $a_i$ for {term}`overprediction` and $b_i$ for {term}`underprediction`, the programme is
#
# $$
# \begin{aligned}
# \min \;\; & \textstyle\sum_i \big[\tfrac{\alpha}{2}(U_i - L_i) + a_i + b_i\big] \\
# \text{with} \;\; & a_i \ge L_i - y_i, \quad a_i \ge 0, \\
# & b_i \ge y_i - U_i, \quad b_i \ge 0, \\
# & \textstyle\sum_j w_j = 1, \quad w_j \ge 0 .
# \end{aligned}
# $$ (eq-ensemble)
#
# The weights are fitted once. The median is the original's, and the quantiles are sorted at the end.
#
# ### In NumPy
#
# SciPy's `linprog` wants the unknowns in one vector, here $(w, a, b)$, and keeps them at zero or more. It takes the other
# inequalities as $L_i - a_i \le y_i$ and $-U_i - b_i \le -y_i$.

# %%
from scipy.optimize import linprog


def best_weights(lower, upper, y, alpha):
    n, size = lower.shape  # weeks and members
    cost = np.append(alpha / 2 * (upper - lower).sum(axis=0), np.ones(2 * n))
    misses = np.hstack([np.vstack([lower, -upper]), -np.eye(2 * n)])
    total = np.append(np.ones(size), np.zeros(2 * n))
    best = linprog(cost, misses, np.append(y, -y), A_eq=[total], b_eq=[1])
    return best.x[:size], best.fun / n


lower = np.tile([70, 90], (3, 1))
upper = np.tile([110, 150], (3, 1))
w, score = best_weights(lower, upper, np.array([80, 105, 125]), alpha=0.5)
assert np.allclose(w, [0.625, 0.375]) and np.isclose(score, 11.875)

# %% [markdown]
# We check the package's `add_ensemble` against it on one UK series, with the study's five members: two forms of CQR and three
# of QSA. Weights can tie, so we compare scores.

# %%
members = list(book.ENSEMBLE_MEMBERS)
series = uk.query(
    "model == @uk_model and target_type == 'Cases' and horizon == 2"
)
updated = pf.update_predictions(
    series, members, cv_init_training=8, protocol="one_step"
)
mixed = pf.add_ensemble(updated, sort_quantiles=False)
training = pf.extract_training_set(mixed)
q = training.pivot(
    index="target_end_date", columns=["quantile", "method"], values="prediction"
).sort_index(axis=1)
y = training.groupby("target_end_date").true_value.first().to_numpy()

_, mine = best_weights(q[0.1][members], q[0.9][members], y, alpha=0.2)
theirs = np.column_stack([q[0.1].ensemble, q[0.9].ensemble])
assert np.isclose(mine, pf.wis(theirs, y, [0.1, 0.9]).mean())

# %% [markdown]
# ## Case study: the UK
#
# We fit the five methods and their ensemble to every UK series ({numref}`fig-all-intervals` and {numref}`tab-methods-uk`).

# %%
uk_methods = pf.collect_predictions(pf.update_predictions(uk, members, **study))
uk_all = pf.add_ensemble(uk_methods)


# %% tags=["hide-input"]
def with_weights(combined):
    series = combined.query("target_type == 'Cases' and horizon == 4")
    weights = pf.ensemble_weights(series).query("quantile == 0.025")
    names = book.explorers.weight_labels(
        weights.groupby("member").weight.first()
    )
    return pf.plot_intervals(
        series, quantile=0.025, labels=names, unit="Cases per 100,000"
    )


with_weights(uk_all.query("model == @uk_model"))

# %% [markdown] caption="fig-all-intervals"
# The 95% intervals of {{ uk_model }} for UK cases four weeks ahead, with each method's weight in the legend. The
# methods disagree widely, and some reach below zero.<study> Flexible QSA gets nearly all the weight, where the study's figure has two
# weights near a half. In training it nearly ties with symmetric QSA, so any split between them would do as well.</study>

# %% tags=["check", "active-py"]
shown = pf.extract_training_set(uk_all).query("model == @uk_model")
shown = shown.query("target_type == 'Cases' and horizon == 4")
weight = pf.ensemble_weights(shown).query("quantile == 0.025")
assert weight.groupby("member").weight.first().qsa_flexible > 0.99
own = pf.score(shown, by_quantile=True).query("quantile == 0.025")
own = own.groupby("method").wis.mean()
assert abs(own.qsa_flexible_symmetric - own.qsa_flexible) < 0.05


# %%
def both_splits(combined):
    table = book.scoreboard(combined, ["split", "method"], split=None)
    table = table[["wis", "dispersion"]].rename(columns={"wis": "WIS"})
    validation = table.loc["validation"].add_prefix("Validation ")
    return validation.join(table.loc["training"].add_prefix("Training "))


uk_scores = both_splits(uk_all)
uk_scores

# %% [markdown] caption="tab-methods-uk"
# Five methods and their ensemble in the UK.<study> The ensemble is the best in training, but not in validation.</study>

# %% [markdown]
# Before sorting, the ensemble cannot lose in training, since it could put all its weight on the best member. So only
# {term}`validation` tests it.<study> There it is better than the original, but worse than plain CQR and every flavour of
# QSA.</study> How firm is that order? {numref}`fig-changes-uk` has the {term}`confidence intervals <confidence interval>`.

# %% tags=["hide-input"]
uk_changes = pf.eval_methods(uk_all)
rounds = pf.plot_rounds(uk_all.query("method in ['original', 'ensemble']"))
book.Tabs(
    {"Ensemble by round": rounds, "All methods": pf.plot_eval(uk_changes)}
)

# %% [markdown] caption="fig-changes-uk"
# The WIS that the ensemble of methods saved in each UK round, and every method's change with its 95% confidence
# interval.<study> Every interval includes zero, so the order describes one summer and no more.</study>

# %% [markdown] tags=["study"]
# :::{admonition} The published ensemble does not reproduce
# The study gives the ensemble a validation WIS of {{ book.published("ensemble"):.2f }}, the best of all. But by its own
# table, the ensemble scores {{ book.published("ensemble", split="training"):.2f }} in training, and asymmetric CQR alone
# {{ book.published("cqr_asymmetric", split="training"):.2f }}. An optimum cannot be worse than one of its candidates, so the
# published weights do not solve problem {eq}`eq-ensemble`. {doc}`Appendix C <../book/appendix_solvers>` looks for the cause.
# The study's other findings do not rest on this one.
# :::

# %% tags=["check", "active-py"]
ranks = uk_scores.drop("original").rank()
assert ranks["Training WIS"].ensemble == 1
assert list(ranks["Validation WIS"][["ensemble", "cqr_asymmetric"]]) == [5, 6]
assert uk_changes.eval("relative_change < 0 and lower < 0 < upper").all()

# %% [markdown]
# ### The weights pick a winner
#
# The curve in {numref}`fig-mixture` has its minimum inside only because of a kink, where a bound crosses an outcome. A few
# training weeks give few kinks, so one member often gets all the weight. {numref}`tab-largest-weight` counts how often, over
# the *fits*, one for each series and pair of levels.

# %% tags=["hide-input"]
european = []
for _, forecasts in hub.groupby("model"):  # one at a time, to save memory
    updated = pf.update_predictions(forecasts, members, **study)
    european.append(book.largest_weights(pf.add_ensemble(updated)))
largest = {"UK": book.largest_weights(uk_all), "Europe": pd.concat(european)}

shares = pd.DataFrame().rename_axis("Largest weight")
for name, fits in largest.items():
    for least in (0.5, 0.9, 0.99):
        shares.loc[f"Over {least}", name] = (fits.weight > least).mean()
    for member in members:
        shares.loc[member, name] = (fits.member == member).mean()
shares.map("{:.1%}".format)

# %% [markdown] caption="tab-largest-weight"
# How large the ensemble's largest weight is, and which method has it, as shares of {{ len(largest["UK"]) }} UK and
# {{ len(largest["Europe"]):, }} European fits. Ties are broken arbitrarily.<study> Mostly one method gets nearly all the
# weight.</study>

# %% [markdown] tags=["study"]
# This explains the modest result. The weights and the members are fitted on the same forecasts, so the weights
# go to the members that {term}`overfit <overfitting>` most: asymmetric CQR and flexible QSA, which adjust each bound
# separately. The study found the same two, and a weight above 0.9 in
# {{ book.published("ensemble", "share_max_weight_over_0.9", "training"):.0% }} of its fits.

# %% tags=["check", "active-py"]
assert shares.loc["Over 0.99"].min() > 0.5
assert shares.loc[["cqr_asymmetric", "qsa_flexible"]].sum().min() > 0.85

# %% [markdown]
# ### Where each method helps
#
# {numref}`fig-methods-uk` splits the scores.

# %%
uk_parts = book.breakdown(
    uk, members, confidence=None, ensemble=members, **study
)
book.Tabs({name: pf.plot_eval(rows) for name, rows in uk_parts.items()})

# %% [markdown] caption="fig-methods-uk"
# The change in WIS from each method in the UK.<study> All gain at long horizons and in the tails. The flexible ones gain
# and lose more.</study>


# %% tags=["remove-cell"]
def grid(changes):
    return changes.pivot_table("relative_change", changes.columns[0], "method")


by_model = grid(uk_parts["Model"])
by_horizon = grid(uk_parts["Horizon"])
by_level = grid(uk_parts["Level"])
baseline = by_model.max()

# %% [markdown] tags=["study"]
# Every method helps the four human forecasts, and none helps the baseline. All are better at four weeks, and most are
# worse at one. So *what* is adjusted matters at least as much as *how*. Plain CQR and uniform QSA are never more than 2%
# worse, while the ensemble makes the baseline {{ baseline.ensemble:verdict }}. (The study has CQR better in every group. We
# have not found the cause of that small difference.)

# %% tags=["check", "active-py"]
assert (by_model.filter(regex="^(?!EuroCOVIDhub)", axis=0) < 0).all(axis=None)
assert (by_model.idxmax() == "EuroCOVIDhub-baseline").all()
assert baseline.min() > 0
assert by_horizon.loc[4].max() < -0.05 and by_horizon.loc[1].median() > 0
assert by_horizon.loc[1].idxmax() == "qsa_flexible"
assert by_horizon.loc[4].idxmin() == "qsa_flexible"
assert by_level.loc[0.01].max() < -0.25
cells = pd.concat(map(grid, uk_parts.values()))
assert (cells[["cqr", "qsa_uniform"]] < 0.02).all(axis=None)

# %% [markdown]
# ## Case study: Europe
#
# Does the ensemble do better on the European hub's series, which are over twice as long?
# {numref}`fig-all-intervals-europe` shows one, and {numref}`tab-methods-europe` scores them all.

# %% tags=["hide-input"]
one = hub.query("model == @hub_model and location == @location")
combined = pf.add_ensemble(pf.update_predictions(one, members, **study))
with_weights(pf.extract_validation_set(combined))

# %% [markdown] caption="fig-all-intervals-europe"
# The 95% intervals of {{ hub_model }} in {{ one.location_name.iloc[0] }} for cases four weeks ahead, in the validation
# weeks, with each method's weight in the legend.<study> The ensemble follows its heaviest member.</study>

# %%
hub_all = pf.score_methods(hub, members, ensemble=members, **study)
change = pf.eval_methods(hub_all).set_index("method").loc["ensemble"]
hub_scores = both_splits(hub_all)
hub_scores

# %% [markdown] caption="tab-methods-europe"
# Five methods and their ensemble in Europe.<study> All are better than the original. The ensemble comes close to flexible
# QSA, its usual pick.</study>

# %% [markdown]
# The ensemble is {{ change.relative_change:verdict }} (95% interval:
# {{ book.verdict_interval(change.lower, change.upper) }}).<study> This time the best member in training is also the best in validation, and the ensemble still does not
# beat it.</study> {numref}`fig-methods-europe` shows where the changes lie.

# %%
hub_parts = book.breakdown(hub, members, ensemble=members, **study)
book.Tabs({name: pf.plot_eval(rows) for name, rows in hub_parts.items()})

# %% [markdown] caption="fig-methods-europe"
# The change in WIS from each method in Europe. A star marks a 95% confidence interval that excludes zero.<study> The
# ensemble is nearly a copy of flexible QSA.</study>

# %% tags=["remove-cell"]
by_model = grid(hub_parts["Model"])

# %% [markdown] tags=["study"]
# The gain is uneven. The ensemble of methods makes ILM-EKF {{ by_model.ensemble["ILM-EKF"]:verdict }}, but the hub's own
# ensemble {{ by_model.ensemble["EuroCOVIDhub-ensemble"]:verdict }}. Plain CQR gains far less on average, but it alone helps all
# six models.

# %% tags=["check", "active-py"]
wis = hub_scores.filter(like="WIS")
assert (wis.loc[members].idxmin() == "qsa_flexible").all()
validation = wis["Validation WIS"]
assert validation.idxmax() == "original"
assert 1 < validation.ensemble / validation.qsa_flexible < 1.02
assert shares.Europe.qsa_flexible > 0.5
assert by_model.columns[(by_model < 0).all()].tolist() == ["cqr"]
assert hub.forecast_date.nunique() > 2 * uk.forecast_date.nunique()

# %% [markdown]
# ## What to remember
#
# - The best mixture of methods is a linear programme, and can be solved exactly.
# - Weights that are fitted where the members were fitted reward overfitting. Use each member's record out of sample, as
#   in {doc}`chapter 6 <06_real_time>`.
# - An optimum is never worse in training than its best member. That is a cheap check on any solver.<study>
# - On neither data set does the ensemble beat its best member in validation.</study>
#
# ## Exercises
#
# :::{admonition} Exercise 4.1
# In the UK, would a plain average of the five methods beat fitted weights?
# :::

# %% tags=["solution"]
original = uk_methods.query("method == 'original'")
each = [uk_methods.query("method == @name").prediction for name in members]
average = original.assign(prediction=np.mean(each, axis=0))
plain = both_splits({"Plain average": average})
plain

# %% [markdown] tags=["solution", "study"]
# Yes. Equal weights cannot overfit, and are hard to beat with so little data.

# %% tags=["check", "active-py"]
assert plain["Validation WIS"].item() < uk_scores["Validation WIS"].ensemble

# %% [markdown]
# :::{admonition} Exercise 4.2
# A colleague's solver returns the weights 0.2 and 0.8 for {numref}`fig-mixture`. Without solving the problem, show that it
# has not converged.
# :::

# %% tags=["solution"]
for w in (0, 0.8, 1):
    bounds = [70 + 20 * w, 110 + 40 * w]
    print(w, pf.wis([bounds] * 3, [80, 105, 125], [0.25, 0.75]).mean().round(1))

# %% [markdown] tags=["solution"]
# That mixture scores 16, and the first member alone 15.

# %% tags=["check", "active-py"]
assert np.isclose(np.interp(0.8, weights, losses), 16)

# %% [markdown]
# :::{admonition} Exercise 4.3
# In {numref}`fig-mixture`, change the outcome 125 to 105, and then to 145. Find the best weight by hand each time, and
# check it with `best_weights`.
# :::

# %% tags=["solution"]
best = []
for last in (105, 145):
    w, _ = best_weights(lower, upper, np.array([80, 105, last]), alpha=0.5)
    best.append(w[1])
print(np.abs(best).round(3))

# %% [markdown] tags=["solution"]
# With 105 the first member holds every outcome, so more width only costs, and $w = 0$. With 145 the slope starts at
# $5 - 40/3$. At $w = 0.5$ the outcome 80 drops out and adds $20/3$, which leaves the slope at $-5/3$. So the score falls
# on until 145 is caught, at $w = 0.875$. One outcome can decide the weights of a short record.

# %% tags=["check", "active-py"]
assert np.allclose(best, [0, 0.875])

# %% [markdown]
# ## Further reading
#
# - Problem {eq}`eq-ensemble` is a quantile regression {cite:p}`bassett1982`. {doc}`Chapter 5 <05_ensembles>` uses it to
#   weight models.
# - {doc}`../book/reproduction` has every number of {cite:t}`herp2022` beside ours.
