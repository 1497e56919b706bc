# %% [markdown]
# # Conformalized quantile regression
#
# If a 90% interval has been missing too often, how much wider should it be? Conformalized quantile regression
# ({term}`CQR`), by {cite:t}`romano2019`, answers: as much wider as would have been enough in the past.
#
# *Quantile regression* is any model that predicts quantiles; for us it is the forecaster. To *conformalize* its
# intervals is to make them hold every outcome that would miss no more badly than most past outcomes did. The general
# idea is {term}`conformal prediction`.
#
# In this chapter you will learn
#
# - how CQR computes its margin, and how to write it yourself;
# - what it guarantees, and why epidemics break the guarantee;
# - how much it helps on the UK and European forecasts, and where it fails;
# - why adjusted quantiles should be clipped at zero and sorted.
#
# :::{note}
# This chapter uses the published {term}`protocol`, `one_step`. {doc}`Chapter 6 <06_real_time>` shows what is left of
# these gains in real time.
# :::

# %% tags=["parameters"]
data = None  # "real" or "simulated"; None prefers real
uk_model = "seabbs"
hub_model = "IEM_Health-CovidProject"
exception = "PL"  # the country that is studied apart
neighbour = "DE"  # the country that it is set beside
cv_init_training = 0.5

# %%
import numpy as np
import pandas as pd
import postforecasts as pf
from postforecasts import book

uk = book.load("uk", data)
hub = book.load("hub", data)
study = {"cv_init_training": cv_init_training, "protocol": "one_step"}
names = hub.groupby("location").location_name.first()

# %% tags=["remove-cell"]
book.show_charts_offline()
uk_model = book.example(uk, "model", uk_model)
hub_model = book.example(hub, "model", hub_model)
exception = book.example(hub, "location", exception)
neighbour = book.example(hub, "location", neighbour)

# %% [markdown]
# ## The idea
#
# In {numref}`fig-cqr-idea` a forecaster gives the same 50% interval, from 90 to 110, every week. It should hold half of
# the outcomes, but it holds only one of the first five: 104, 122, 86, 118 and 75. CQR looks at how far outside they
# fell, and moves both bounds outwards by one {term}`margin`, just far enough to take in a good half of them.

# %% tags=["hide-input"]
toy = book.toy_series(
    [90, 100, 110],
    outcomes=[104, 122, 86, 118, 75, 116],
    levels=[0.25, 0.5, 0.75],
)
five_weeks = {"cv_init_training": 5, "protocol": "one_step"}
toy_cqr = pf.update_predictions(toy, "cqr", **five_weeks)
book.explorers.weekly_intervals(toy_cqr)

# %% [markdown] caption="fig-cqr-idea"
# A 50% interval that is too narrow, and its repair; the points are the outcomes. The margin learnt from five weeks
# catches the sixth.

# %% [markdown]
# ## Five steps
#
# CQR adjusts an interval $[l, u]$ that should miss with probability $\alpha$ in five steps.
#
# 1. **Set aside** $n$ past forecasts $[l_i, u_i]$ with their outcomes $y_i$, to which the model was not fitted.
# 2. **Score** each by how far the outcome fell outside:
#
#    $$
#    E_i = \max(l_i - y_i,\; y_i - u_i).
#    $$ (eq-conformity)
#
#    This *conformity score* is the margin that would just have caught the outcome. Inside the interval it is negative.
# 3. **Choose a level.** We want to catch a share $1 - \alpha$ of the outcomes, counting the one still to come. That
#    is $(1 - \alpha)(n + 1)$ outcomes, and as a share of the $n$ that we have, it is
#
#    $$
#    p = \min\{1,\; (1 - \alpha)(1 + 1/n)\}.
#    $$ (eq-conformal-level)
# 4. **Take the margin** $Q$, the quantile of the scores at level $p$.
# 5. **Move the bounds** of the new interval to $[l - Q,\; u + Q]$.
#
# The cap at 1 in step 3 is for short histories, where that share would exceed the whole. If the intervals have been too
# wide, $Q$ is negative and narrows them. Each pair of levels gets its own margin, and the median gets none.
#
# ### By hand
#
# In {numref}`fig-cqr-idea`, the outcome 122 scores 12, and 104, which lies 6 inside the nearer bound, scores −6. In
# order, the five scores are −6, 4, 8, 12 and 15.
#
# With $\alpha = 0.5$ and $n = 5$, equation {eq}`eq-conformal-level` gives $p = 0.5 \times 1.2 = 0.6$. To find that
# quantile, place the five scores at the levels 0, 0.25, 0.5, 0.75 and 1, and join them by straight lines. Level 0.6
# lies 0.4 of the way from 8 to 12. So $Q = 9.6$, and the sixth interval runs from 80.4 to 119.6.
#
# Counting alone suggests a margin of 8. We wanted to catch three outcomes in six, and the third smallest score is 8.
# That is the margin of the theorem below. The study interpolates instead, as NumPy and R do by default, and gets 9.6.
# The package follows the study, and `margin="order_statistic"` gives the 8.
#
# ### In NumPy
#
# Steps 3 and 4 make one function. The other goes through the pairs of levels: column `k` holds a lower bound, and
# column `-1 - k` its partner. Sorting at the end keeps the quantiles in order.


# %%
def conformal_quantile(scores, alpha):
    return np.quantile(scores, min(1, (1 - alpha) * (1 + 1 / len(scores))))


def my_cqr(quantiles, levels, past, outcomes):
    new = np.array(quantiles, dtype=float)
    for k in range(len(levels) // 2):
        scores = np.maximum(past[:, k] - outcomes, outcomes - past[:, -1 - k])
        margin = conformal_quantile(scores, alpha=2 * levels[k])
        new[k] -= margin
        new[-1 - k] += margin
    return np.sort(new)


past = np.tile([90, 100, 110], (5, 1))
five = np.array([104, 122, 86, 118, 75])
print(my_cqr([90, 100, 110], [0.25, 0.5, 0.75], past, five))

# %% tags=["check", "active-py"]
assert np.allclose(toy_cqr["cqr"].prediction.tail(3), [80.4, 100, 119.6])
counted = pf.update_predictions(
    toy, "cqr", margin="order_statistic", **five_weeks
)
assert counted["cqr"].prediction.iloc[-1] == 110 + 8

# %% [markdown]
# For a whole {term}`series` we add the cross-validation of {doc}`chapter 1 <01_data>`: forecast `t` learns from the `t`
# before it, or from the first six if it is one of them. On a UK series this gives exactly what the package gives.

# %%
series = uk.query(
    "model == @uk_model and target_type == 'Cases' and horizon == 3"
)
wide = series.pivot(
    index="target_end_date", columns="quantile", values="prediction"
)
q = wide.to_numpy()
levels = wide.columns.to_numpy()
y = series.groupby("target_end_date").true_value.first().to_numpy()

mine = []
for t in range(len(y)):
    n = max(t, 6)
    mine.append(my_cqr(q[t], levels, q[:n], y[:n]))
theirs = pf.update_predictions(
    series, "cqr", cv_init_training=6, protocol="one_step"
)
assert np.allclose(np.ravel(mine), theirs["cqr"].prediction)

# %% [markdown]
# The study's text writes equation {eq}`eq-conformal-level` with $1/(n + 1)$ in place of $1/n$. Its published figures,
# like ours, follow from $1/n$, as in {cite:t}`romano2019`.
#
# ### Try it
#
# In {numref}`fig-margin`:
#
# 1. Raise $\alpha$. The interval may miss more often, so the margin shrinks, and in the end turns negative.
# 2. At $\alpha = 0.2$, drag week 12 far up. The margin soon stops: a quantile does not ask how large the largest score is.
# 3. Lower $\alpha$ to 0.06. Now $p = 1$, and the outlier alone sets *both* bounds.

# %% tags=["remove-input"]
twelve = [104, 122, 86, 118, 75, 116, 97, 108, 113, 91, 101, 106]
book.explorers.cqr_margin(twelve, lower=90, upper=110)

# %% [markdown] caption="fig-margin"
# CQR's margin for an interval from 90 to 110. Each stalk is a score: the distance from an outcome to the nearer bound.
# An outlier hardly moves the margin of an interval that may miss often, and sets that of one that may not.


# %% tags=["check", "active-py"]
def margin_with(last, alpha):
    y = np.array([*twelve[:-1], last])
    return conformal_quantile(np.maximum(90 - y, y - 110), alpha)


assert margin_with(106, 0.9) < 0 < margin_with(106, 0.2) < margin_with(130, 0.2)
assert margin_with(130, 0.2) == margin_with(170, 0.2) < 15
assert margin_with(170, 0.06) == 60

# %% [markdown]
# ## The guarantee
#
# Why should a margin from the past work in the future? Suppose that the past scores and the next one are
# {term}`exchangeable`: every order of them is equally likely, as when they are independent draws from one distribution.
#
# Take nine past scores, and an 80% interval. The nine cut the number line into ten stretches. The next score is equally
# likely to take any rank among the ten, so it falls into each stretch with probability 1/10. Eight stretches lie below
# the eighth smallest past score, so that margin catches the next outcome with probability 8/10.
#
# In general, let $Q$ be the $\lceil (n + 1)(1 - \alpha) \rceil$-th smallest past score (the brackets round up), an
# *order statistic*. If there are no ties, the probability $C$ that the new interval holds the outcome is that rank over
# $n + 1$. Rounding up adds less than one to the rank, so
#
# $$
# 1 - \alpha \;\le\; C \;\le\; 1 - \alpha + \frac{1}{n + 1}.
# $$ (eq-coverage)
#
# The argument holds however bad the forecasts are. {numref}`fig-theorem` checks it with an 80% interval that is far too
# narrow, for outcomes with heavy tails. The theorem does not quite apply to the interpolated margin.

# %% tags=["hide-input"]
outcomes = np.random.default_rng(1).standard_t(3, size=(10_000, 31))
forms = [
    pf.configure("cqr", name=margin, margin=margin)
    for margin in ("order_statistic", "interpolated")
]
simulated = pf.update_predictions(
    book.toy_series([-0.5, 0.5], outcomes, [0.1, 0.9]), forms, min_history=1
)
n = np.arange(outcomes.shape[1])
curves = {"upper bound": np.minimum(0.8 + 1 / (n + 1), 1)}
for form in forms:
    bounds = simulated[form.name].prediction.to_numpy().reshape(-1, len(n), 2)
    inside = (bounds[..., 0] <= outcomes) & (outcomes <= bounds[..., 1])
    curves[form.name] = inside.mean(axis=0)
curves = pd.DataFrame(curves).rename_axis("Past forecasts").iloc[2:]
long = curves.rename(columns={"order_statistic": "order statistic"})
long = long.reset_index().melt("Past forecasts", None, "Margin", "Coverage")
book.diagrams.lines(long, "Past forecasts", "Coverage", "Margin", at_y=0.8)

# %% [markdown] caption="fig-theorem"
# Coverage of an 80% interval after CQR, in {{ len(outcomes):, }} simulated series. From four past forecasts on, the
# order statistic stays between the theorem's bounds, up to simulation error. The interpolated margin mostly covers
# less.

# %% tags=["check", "active-py"]
proved = curves.loc[4:]
error = 3 * np.sqrt(0.16 / len(outcomes))
assert proved.order_statistic.between(
    0.8 - error, proved["upper bound"] + error
).all()
assert (proved.interpolated < proved.order_statistic).mean() > 0.5

# %% [markdown]
# {term}`Coverage` is exactly 80% when $0.8\,(n + 1)$ is a whole number, and higher in between, which makes the teeth.
# The guarantee has three limits.
#
# - It is about coverage on average, and says nothing of {term}`WIS`. A bad forecaster gets the promised coverage by
#   way of very wide intervals.
# - With too short a history, the required rank does not exist. The package then takes the largest score, and the
#   guarantee lapses.
# - Above all, an epidemic is not exchangeable. Errors at the peak of a wave are nothing like those in a lull.
#
# ## Case study: the UK
#
# We adjust all UK forecasts with CQR. {numref}`fig-uk-series` shows one series.

# %%
uk_cqr = pf.collect_predictions(pf.update_predictions(uk, "cqr", **study))
pf.plot_intervals(
    uk_cqr,
    uk_model,
    target_type="Cases",
    horizon=3,
    quantile=0.1,
    unit="Cases per 100,000",
)

# %% [markdown] caption="fig-uk-series"
# The 80% intervals of {{ uk_model }} for UK cases three weeks ahead, before and after CQR.<study> The forecaster was
# too low while cases rose, and too high once they fell in late July.</study>

# %% [markdown] tags=["study"]
# In four of the six training weeks the outcome lay above the interval. Then the wave broke, and the next four forecasts
# lay wholly above the outcome. The margin is large from the start, because the first fit takes eight forecasts, and so
# has already seen two of those misses: the second leak of chapter 1. In the calm weeks that follow, it only adds width.

# %% [markdown]
# Every widening trades a certain cost in {term}`dispersion` against a saving in the weeks that go wrong.
# {numref}`tab-uk-series` gives the balance for this interval, and {numref}`tab-uk-overall` for all forecasts.

# %%
by_level = pf.score(pf.extract_validation_set(uk_cqr), by_quantile=True)
one = by_level.query(
    "model == @uk_model and target_type == 'Cases'"
    " and horizon == 3 and quantile == 0.1"
)
parts = ["wis", "dispersion", "overprediction", "underprediction"]
balance = book.scoreboard(one)[parts]
balance

# %% [markdown] caption="tab-uk-series"
# Validation scores of the 80% interval of {{ uk_model }} for UK cases three weeks ahead.<study> CQR pays more for
# width, and saves still more on misses.</study>

# %% tags=["check", "active-py"]
assert balance.wis.idxmin() == balance.dispersion.idxmax() == "cqr"
lower, upper = wide[0.1].to_numpy(), wide[0.9].to_numpy()
assert (y[:6] > upper[:6]).sum() == 4
assert np.flatnonzero(y < lower).tolist() == [6, 7, 8, 9]
first_fit = conformal_quantile(np.maximum(lower - y, y - upper)[:8], 0.2)
assert first_fit > (y - upper).max()

# %%
uk_scores = book.scoreboard(uk_cqr)
uk_scores[[*parts, "interval_coverage_90"]]

# %% [markdown] caption="tab-uk-overall"
# Validation scores over all UK forecasts.<study> CQR doubles the dispersion, covers more, and has a slightly better
# WIS.</study>

# %% tags=["remove-cell"]
uk_change = pf.eval_methods(uk_cqr).iloc[0]

# %% [markdown]
# With CQR, WIS is {{ uk_change.relative_change:verdict }} (95% {term}`confidence interval`:
# {{ book.verdict_interval(uk_change.lower, uk_change.upper) }}).<study> Eight rounds are too short a record for a
# useful interval. {numref}`fig-cqr-rounds` says more.</study>

# %%
pf.plot_rounds(uk_cqr)

# %% [markdown] caption="fig-cqr-rounds"
# The WIS that CQR saved in each round, over all UK forecasts.<study> It gains in three rounds around the peak, and
# loses in the other five.</study>

# %% tags=["check", "active-py"]
assert 1.9 < uk_scores.dispersion.cqr / uk_scores.dispersion.original < 2.1
assert 0.9 < uk_scores.wis.cqr / uk_scores.wis.original < 1
assert uk_change.lower < 0 < uk_change.upper
rounds = pf.eval_methods(uk_cqr, "forecast_date").relative_change
assert len(rounds) == 8 and np.flatnonzero(rounds < 0).tolist() == [1, 2, 3]

# %% [markdown]
# ## Case study: Europe
#
# The European hub shows how reliable CQR's gain is from country to country ({numref}`fig-by-country`). As in the study,
# we leave these adjusted quantiles unsorted.

# %%
hub_cqr = pf.collect_predictions(
    pf.update_predictions(hub, "cqr", sort_quantiles=False, **study)
)
by_country = pf.eval_methods(hub_cqr, "location_name").sort_values(
    "relative_change"
)
pf.plot_eval(by_country, heatmap=False)

# %% [markdown] caption="fig-by-country"
# The change in WIS under CQR by country, with 95% confidence intervals.<study> It helps a little in
# {{ (by_country.relative_change < 0).sum() }} of {{ len(by_country) }} countries. Poland, whose bar is cut short, is
# {{ by_country.relative_change.iloc[-1]:verdict }}
# ({{ book.verdict_interval(by_country.lower.iloc[-1], by_country.upper.iloc[-1]) }}).</study>

# %% tags=["remove-cell"]
hub_change = pf.eval_methods(hub_cqr).iloc[0]

# %% [markdown]
# Over all countries WIS is {{ hub_change.relative_change:verdict }}
# ({{ book.verdict_interval(hub_change.lower, hub_change.upper) }}).<study> Poland hardly affects this average, because
# its scores are the smallest of all. Later chapters sort the quantiles, which gains a little more.</study>

# %% tags=["check", "active-py"]
assert by_country.location_name.iloc[-1] == "Poland"
assert by_country.relative_change.iloc[:-1].abs().max() < 0.1
assert by_country.original_wis.idxmin() == by_country.index[-1]

# %% [markdown]
# ### A closer look at {{ names[exception] }}
#
# We first ask whether one model is to blame ({numref}`tab-exception`).

# %%
apart = book.scoreboard(
    hub_cqr.query("location == @exception"),
    ["model", "split", "method"],
    split=None,
)
table = apart.wis.unstack(["split", "method"])
table.set_axis(
    [f"{split.title()}, {method}" for split, method in table.columns], axis=1
)

# %% [markdown] caption="tab-exception"
# WIS in {{ names[exception] }} by model.<study> Scores in training are many times those in validation. CQR helps every
# model in training, and harms every one afterwards.</study>

# %% tags=["check", "active-py"]
before = table.xs("original", axis=1, level=1)
after = table.xs("cqr", axis=1, level=1)
assert (after > before).sum().tolist() == [0, len(table)]
assert (before.training > 3 * before.validation).all()

# %% [markdown]
# Scores are large when the epidemic is. But a margin is a number of cases, and is carried forward whatever happens to
# the epidemic ({numref}`fig-two-countries`).

# %% tags=["hide-input"]
pair = hub_cqr.query("location in [@exception, @neighbour]")
pair = pair.assign(location=pair.location_name)
periods = {
    "Validation weeks": pf.extract_validation_set(pair),
    "All weeks": pair,
}
chosen = {"target_types": "Cases", "horizons": 1, "unit": "Per 100,000"}
book.Tabs(
    {
        name: pf.plot_intervals_grid(
            rows, hub_model, facet_by="location", **chosen
        )
        for name, rows in periods.items()
    }
)

# %% [markdown] caption="fig-two-countries"
# The 90% intervals of {{ hub_model }} for cases one week ahead, in {{ names[neighbour] }} and
# {{ names[exception] }}.<study> In Poland the adjusted intervals stay wide, and reach below zero, long after the wave
# has gone.</study>

# %% [markdown] tags=["study"]
# The margin comes from Poland's large spring wave (second tab). In a summer with almost no cases it dwarfs the
# forecasts, and every model pays for that width. This is what a failure of exchangeability looks like. In Germany cases
# rose again, and the old margins stayed in proportion.

# %% tags=["check", "active-py"]
cases = (
    pair.query("target_type == 'Cases'")
    .groupby(["split", "location"])
    .true_value.mean()
)
assert (
    cases.validation.Poland
    < cases.training.Poland / 10
    < cases.validation.Germany
)

# %% [markdown]
# ### Clip at zero
#
# A margin that is larger than a lower bound pushes it below zero, where no count can fall. Raising such a quantile to
# zero moves it towards every outcome of zero or more, so its pinball loss can only fall. The option `lower_limit=0`
# does that ({numref}`tab-clipping`). It is off by default, as in the study; use it for counts.

# %%
there = {"locations": exception, "sort_quantiles": False, **study}
plain = pf.update_predictions(hub, "cqr", **there)
clipped = pf.update_predictions(hub, "cqr", lower_limit=0, **there)
clipping = book.scoreboard({**plain, "CQR, clipped": clipped["cqr"]})
clipping[["wis", "dispersion"]]

# %% [markdown] caption="tab-clipping"
# Validation scores in {{ names[exception] }}, where
# {{ (plain["cqr"].query("split == 'validation'").prediction < 0).mean():.0% }} of CQR's quantiles are negative.<study>
# Clipping them at zero undoes half of the harm.</study>

# %% tags=["check", "active-py"]
harm = clipping.wis - clipping.wis.original
assert 0.45 < harm["CQR, clipped"] / harm.cqr < 0.55

# %% [markdown]
# ### The other countries
#
# Without {{ names[exception] }}, we can ask which intervals gain ({numref}`fig-country-by-level`). We chose to leave it
# out after seeing its result, so what follows describes where CQR works, and overstates how well.

# %%
rest = hub_cqr.query("split == 'validation' and location != @exception")
by_level = pf.eval_methods(
    rest, ["location_name", "quantile"], col_averages=True
)
some = [0.01, 0.025, 0.05, 0.1, 0.25, 0.45]
pf.plot_eval(by_level.query("quantile in @some"))

# %% [markdown] caption="fig-country-by-level"
# The change in WIS under CQR by country, at six levels; a level stands for its whole interval.<study> The gain is in
# the tails, and fades towards the median. Only Croatia loses much.</study>

# %% [markdown]
# The pinball loss explains why the tails matter most. At level 0.01, moving a bound outwards costs 0.01 per case in an
# ordinary week, and saves 0.99 when it misses. Near the median, cost and saving are almost equal, and no margin can
# gain much. WIS averages over all levels, so its own change is small.
#
# {numref}`fig-country-by-horizon` splits the change by {term}`horizon`, and {numref}`tab-by-target` by target.

# %%
by_horizon = pf.eval_methods(rest, ["location_name", "horizon"], margins=True)
whole = pf.eval_methods(rest).assign(location_name="All", horizon="All")
pf.plot_eval(pd.concat([by_horizon, whole]))

# %% [markdown] caption="fig-country-by-horizon"
# The change in WIS under CQR by country and horizon, without {{ names[exception] }}.<study> Over all countries the gain
# grows with the horizon.</study>

# %%
by_target = book.scoreboard(rest, ["target_type", "method"])
by_target[["wis", "dispersion"]]

# %% [markdown] caption="tab-by-target"
# Validation scores by target, without {{ names[exception] }}.<study> Cases gain, and deaths hardly change.</study>

# %% [markdown] tags=["study"]
# It is tempting to conclude that long forecasts have more to repair. But this protocol also looks further ahead at long
# horizons (exercise 2.4).

# %% tags=["check", "active-py"]
assert set(by_level.query("relative_change > 0.1").location_name) == {"Croatia"}
assert by_horizon.query(
    "location_name == 'All'"
).relative_change.is_monotonic_decreasing
ratios = by_target.wis.unstack().eval("cqr / original")
assert ratios.Cases < 0.96 and abs(ratios.Deaths - 1) < 0.03

# %% [markdown]
# ## Two variants
#
# Plain CQR ignores the size of the epidemic, and moves both bounds when only one has failed. The study tries a variant
# for each.
#
# *Multiplicative CQR* uses factors for margins. It can explode, and you should not submit its forecasts;
# {doc}`Appendix B <../book/appendix_multiplicative>` shows why. {doc}`Chapter 3 <03_qsa>` has a sound way to multiply.
#
# *Asymmetric CQR* gives each side its own margin, from its own scores: $l_i - y_i$ for the lower bound, and $y_i - u_i$
# for the upper. So it can shift an interval as well as stretch it. In {numref}`fig-cqr-idea` the lower scores are −32,
# −28, −14, 4 and 15, whose quantile at 0.6 is −6.8. The upper scores give −0.4. The new interval runs from 96.8 to
# 109.6.

# %%
down = conformal_quantile(90 - five, alpha=0.5)
up = conformal_quantile(five - 110, alpha=0.5)
shifted = pf.update_predictions(toy, "cqr_asymmetric", **five_weeks)
sixth = shifted["cqr_asymmetric"].prediction.tail(3)
assert np.allclose(sixth, [90 - down, 100, 110 + up])
assert np.allclose([down, up], [-6.8, -0.4])

# %% [markdown]
# An interval that was too narrow has become narrower. The reason is that the study keeps the same level $p$ for both
# sides, so *each* may miss with probability $\alpha$, and the interval with up to $2\alpha$. The theorem needs
# $\alpha / 2$ on each side, which is what `margin="order_statistic"` uses.
#
# {numref}`tab-variants` compares the three forms.<study> The asymmetric one is best in training, and loses to plain CQR
# in validation. That is {term}`overfitting`: the more freedom a method has, the less its training score means.</study>

# %% [markdown]
# ## Two things to watch
#
# CQR remembers outliers, and can put quantiles out of order.
#
# ### One outlier holds the margin up
#
# For a 95% interval, equation {eq}`eq-conformal-level` gives $p = 1$ until there are more than 19 past weeks. Until
# then the margin is the largest score so far ({numref}`fig-outlier`). The remedy is to forget, at the price of a
# noisier margin: `pf.configure("cqr", name="recent", window=8)` makes a method that learns from the latest eight weeks
# only.

# %% tags=["hide-input"]
outcomes = 100 + 6 * np.random.default_rng(2).normal(size=45)
outcomes[8] = 200
memories = ["cqr", pf.configure("cqr", name="window of 8 weeks", window=8)]
shocked = pf.update_predictions(
    book.toy_series([90, 110], outcomes, [0.025, 0.975]), memories
)
margins = pf.fitted_parameters(shocked).query("quantile == 0.025")
margins = margins.assign(
    Week=margins.target_end_date // 7, **{"Margin (cases)": margins.value}
)
book.diagrams.lines(margins, "Week", "Margin (cases)", "method", at_x=9)

# %% [markdown] caption="fig-outlier"
# The margin of a 95% interval after one outlier in week 9. Under plain CQR it stays at its peak until week 20, and
# takes another twenty weeks to fade. A window forgets it.

# %% tags=["check", "active-py"]
held = margins.query("method == 'cqr'").set_index("Week").value
assert np.allclose(held.loc[10:20], 90) and held[30] > 30 and held[41] < 10

# %% [markdown]
# ### Crossed quantiles
#
# Each pair of levels is adjusted alone, so the 80% interval can end up wider than the 90% interval. Such
# {term}`crossed quantiles` describe no distribution. The repair is to sort each forecast's values, which may move the
# median too.
#
# Sorting can never make WIS worse. Say that the levels 0.25 and 0.75 have the values 110 and 90, and the outcome is 100.
# Each is 10 off on its expensive side, and the {term}`pinball losses <pinball loss>` add up to 15. Swapped, they add up to
# 5. Whatever the outcome, a swap saves the gap between the levels times the gap between the values. The package
# therefore sorts by default ({numref}`tab-sorting`).

# %% tags=["check", "active-py"]
for outcome in (50, 95, 200, 100):
    crossed, swapped = pf.wis(
        [[110, 90], [90, 110]], [outcome] * 2, [0.25, 0.75]
    )
    assert np.isclose(crossed - swapped, 10)

# %% tags=["hide-input"]
sorting = {}
for name, sort in [("unsorted", False), ("sorted", True)]:
    updated = pf.update_predictions(
        hub, "cqr_asymmetric", sort_quantiles=sort, **study
    )
    sorting["original"] = pf.score(updated["original"])
    sorting[name] = pf.score(updated["cqr_asymmetric"])
sorting = book.scoreboard(sorting)
sorting.loc[["original", "unsorted", "sorted"], ["wis"]]

# %% [markdown] caption="tab-sorting"
# Asymmetric CQR on Europe, with and without sorting.<study> The study reports the unsorted score. Sorting turns its
# loss into a gain.</study>

# %% tags=["check", "active-py"]
assert sorting.wis["sorted"] < sorting.wis.original < sorting.wis.unsorted

# %% [markdown]
# ## What to remember
#
# - CQR moves both bounds by a quantile of the past misses. Its guarantee needs exchangeable errors, which epidemics
#   do not supply.
# - It acts mostly on the outer intervals, and improves coverage more than WIS.
# - An additive margin does harm when the epidemic changes size.
# - Always sort the adjusted quantiles, and clip counts at zero.
#
# ## Exercises
#
# :::{admonition} Exercise 2.1
# How many past forecasts does the guarantee need for a 90% interval? And for a 98% interval?
# :::

# %% tags=["solution"]
for percent in (90, 98):
    n = 1
    while (n + 1) * percent > 100 * n:
        n += 1
    print(f"{percent}% interval: {n} forecasts")

# %% [markdown] tags=["solution"]
# The rank $\lceil (n + 1)(1 - \alpha) \rceil$ must not exceed $n$. With weekly forecasts, the widest interval that hubs
# ask for needs almost a year of history.

# %% [markdown]
# :::{admonition} Exercise 2.2
# Can a forecaster who is too cautious gain from CQR? Try the model `underconfident` of `pf.simulate_hub()`.
# :::

# %% tags=["solution"]
cautious = pf.update_predictions(
    pf.simulate_hub(), "cqr", models="underconfident", **study
)
book.scoreboard(cautious)[["wis", "dispersion", "interval_coverage_50"]]

# %% [markdown] tags=["solution"]
# Yes. Most conformity scores are negative, so the margins are too, and the intervals narrow.

# %% tags=["check", "active-py"]
assert set(book.scoreboard(cautious)[["wis", "dispersion"]].idxmin()) == {"cqr"}

# %% [markdown]
# :::{admonition} Exercise 2.3
# Repair CQR in {{ names[exception] }} with `pf.configure`. Try a `window`, or `scale="sqrt"` or `"log"`, which
# transforms the forecasts, adjusts them, and transforms them back. Would you use your best repair in all countries?
# :::

# %% tags=["solution"]
repairs = [
    "cqr",
    pf.configure("cqr", name="square root", scale="sqrt"),
    pf.configure("cqr", name="log", scale="log"),
    pf.configure("cqr", name="last 6 weeks", window=6),
]
tried = pf.score_methods(hub, repairs, **study)  # adjusts and scores
there = book.scoreboard(tried.query("location == @exception"))
everywhere = book.scoreboard(tried)
pd.DataFrame({names[exception]: there.wis, "All countries": everywhere.wis})

# %% [markdown] tags=["solution", "study"]
# In Poland each removes most of the harm: on the new scales a margin shrinks with the epidemic, and a window forgets
# the wave. Over all countries, though, the log scale is {{ everywhere.wis.log / everywhere.wis.original - 1:verdict }}
# than doing nothing. There a margin is a factor. A forecast of 1 for an outcome of 10 teaches a large one, which may
# later be applied to forecasts in the hundreds. The square root does best overall. So test a repair beyond the case
# that suggested it.

# %% tags=["check", "active-py"]
harm = there.wis - there.wis.original
assert (harm[["square root", "log", "last 6 weeks"]] < harm.cqr / 2).all()
assert everywhere.wis.idxmax() == "log"
assert everywhere.wis.idxmin() == "square root"

# %% [markdown]
# :::{admonition} Exercise 2.4
# How much of the pattern in {numref}`fig-country-by-horizon` comes from looking ahead? Repeat its last row with
# `protocol="realtime"`, under which a forecast learns only from outcomes that were known when it was made.
# :::

# %% tags=["solution"]
others = hub.query("location != @exception")
by_protocol = {}
for protocol in ["one_step", "realtime"]:
    scores = pf.score_methods(
        others, "cqr", cv_init_training=cv_init_training, protocol=protocol
    )
    changes = pf.eval_methods(scores, "horizon").set_index("horizon")
    by_protocol[protocol] = changes.relative_change
by_protocol = pd.DataFrame(by_protocol)
by_protocol.map(book.verdict)

# %% [markdown] tags=["solution", "study"]
# One week ahead there was nothing to look ahead to, and the gain stays. At four weeks about half of it goes, and what
# was the largest gain becomes the smallest. (These quantiles are sorted, unlike the figure's.)

# %% tags=["check", "active-py"]
kept = by_protocol.realtime / by_protocol.one_step
assert abs(kept[1] - 1) < 0.05 and 0.4 < kept[4] < 0.6
assert by_protocol.one_step.idxmin() == by_protocol.realtime.idxmax() == 4

# %% [markdown]
# ## Further reading
#
# - {cite:t}`romano2019` introduce CQR, and prove the guarantee for its symmetric and asymmetric forms.
# - {cite:t}`angelopoulos2021` is a tutorial on conformal prediction that assumes little.
# - {cite:t}`barber2023` go beyond exchangeability: with more weight on recent scores, much less coverage is lost under
#   drift. The option `half_life` weights scores in that spirit, without their guarantee.
# - {cite:t}`gibbs2021` let the level adapt as the errors change, which {doc}`chapter 6 <06_real_time>` tries.
