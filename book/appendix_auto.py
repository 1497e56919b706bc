# %% [markdown]
# # Inside `auto`
#
# {doc}`Chapter 6 <../notebooks/06_real_time>` describes `auto` as an average of the original forecast and two
# candidates, each weighted by the evidence that it helps. This appendix computes those weights, and shows where the
# method helps and harms. It has no settings, and learns from all locations and horizons of one model and target.

# %% tags=["parameters"]
data = None

# %%
import warnings

import numpy as np
import pandas as pd
from scipy.stats import norm

import postforecasts as pf
from postforecasts import book

# %% tags=["remove-cell"]
book.show_charts_offline()

# %% [markdown]
# ## The two candidates
#
# Recalibrated
# : The mean of two pooled, symmetric corrections: QSA on the square-root scale, and CQR relative to the forecast's
#   size. It changes the width and keeps the median.
#
# Persistence
# : The latest known outcome, with the spread that past changes have had. It tempers a model that projects a trend too
#   far.
#
# Take a forecaster who has given the 50% interval from 90 to 110 for eleven weeks, which was too narrow. Each week had
# its own recalibrated candidate, made from the weeks before it. How much weight should the candidate get in the twelfth?

# %%
levels = np.array([0.25, 0.5, 0.75])
original = np.array([90, 100, 110])
y = np.array([104, 122, 86, 118, 75, 116, 81, 113, 96, 79, 121, np.nan])
parts = [
    pf.configure("qsa_flexible_symmetric", "qsa", scale="sqrt"),
    pf.configure("cqr", margin="order_statistic"),
]
toy = book.toy_series(original, y, levels)
fitted = pf.update_predictions(toy, [*parts, "auto"])
candidates = (fitted["qsa"].prediction + fitted["cqr"].prediction) / 2
candidates = candidates.to_numpy().reshape(-1, 3)

# %% [markdown]
# ## What each weight would have scored
#
# At a weight $w$, every quantile moves the share $w$ of the way from the original to the candidate. We score the past
# weeks at $w = 0, 0.1, \dots, 1$ ({numref}`fig-auto-loss`).

# %%
weights = np.linspace(0, 1, 11)
blends = [original + w * (candidates - original) for w in weights]
# A row for each weight, and a column for each past week
losses = np.array([pf.wis(blend, y, levels)[:-1] for blend in blends])

curve = {"Weight of the candidate": weights, "Mean WIS": losses.mean(axis=1)}
book.diagrams.lines(pd.DataFrame(curve), *curve)

# %% [markdown] caption="fig-auto-loss"
# The mean WIS of eleven past weeks, against the weight of the recalibrated candidate. The first steps from 0 would have
# helped most, and the last hardly at all.

# %% [markdown]
# We could take the lowest point of that curve, and give the candidate all the weight. But the curve rests on a few weeks,
# and one lucky week can tilt it. So `auto` asks of each of the ten steps, from one dot to the next, how sure we are that
# it lowers the WIS.
#
# ## The evidence for a step
#
# For each past {term}`round` $t$, take the WIS that the step would have saved, summed over locations and horizons.
# Divide it by the square root of the round's own WIS, so that the peak of a wave does not decide alone, and call the
# result $g_t$. The evidence for the step is
#
# $$
# z = \frac{\sum_t g_t}{\sqrt{\sum_t g_t^2}} .
# $$ (eq-evidence)
#
# This is the total gain in units of its standard error. Four rounds with equal gains give $z = 4/\sqrt{4} = 2$. Two
# gains and two equal losses give 0. A single round gives $z = 1$, however large its gain and however many locations
# share it: equation {eq}`eq-evidence` counts weeks, and not rows. Old rounds fade, and a gain from 26 rounds ago counts
# half.
#
# ## From evidence to weight
#
# The normal distribution function $\Phi$ turns $z$ into a share between 0 and 1 ({numref}`fig-auto-share`). Of each step
# towards the recalibrated candidate, `auto` takes the share $\Phi(z - 1/2)$. Subtracting the half favours the original
# when the evidence is even. The candidate's weight is the mean of the ten shares.
#
# Ten more steps then lead from that blend halfway to persistence. They overrule the forecaster's median, so they need
# stronger evidence: the share is $2\Phi(z - 1) - 1$, and nothing until $z$ exceeds 1.

# %% tags=["remove-input"]
grid = pd.Index(np.linspace(-2, 4, 61), name="Evidence z")
rules = {
    "recalibrated": norm.cdf(grid - 0.5),
    "persistence": (2 * norm.cdf(grid - 1) - 1).clip(0),
}
rules = pd.DataFrame(rules, grid).rename_axis(columns="Candidate").stack()
book.diagrams.lines(rules.reset_index(name="Share taken"), "Evidence z", "Share taken", "Candidate")

# %% [markdown] caption="fig-auto-share"
# The share of a step that `auto` takes, against the evidence that the step lowers WIS. Persistence needs more evidence
# than recalibration.

# %% [markdown]
# For our forecaster that takes four lines, and gives the package's weight ({numref}`tab-ladder`).

# %%
fading = 0.5 ** (np.arange(11)[::-1] / 26)
gains = -np.diff(losses, axis=0) / np.sqrt(losses[0]) * fading
z = gains.sum(axis=1) / np.sqrt((gains**2).sum(axis=1))
shares = norm.cdf(z - 0.5)

last = fitted["auto"].iloc[-1]
assert last["weight:persistence"] == 0
assert np.isclose(shares.mean(), last["weight:recalibrated"])
steps = [f"{w - 0.1:.1f} to {w:.1f}" for w in weights[1:]]
pd.DataFrame({"Step": steps, "Evidence z": z, "Share taken": shares})

# %% [markdown] caption="tab-ladder"
# The ten steps towards the recalibrated candidate. The first are mostly taken, and the last mostly not.

# %% [markdown]
# A little widening has helped in most weeks, so the first step has $z$ = {{ z[0]:.1f }}. Further along, the interval
# already holds the nearer outcomes, more width costs about as much as it saves, and the evidence falls. The shares average
# {{ shares.mean():.2f }}. The candidate's upper bound is {{ candidates[-1, 2]:.1f }}, so the blend's is
# {{ 110 + shares.mean() * (candidates[-1, 2] - 110):.1f }}. Persistence gets nothing, since last week's outcome is a poor
# guide to the next. `explain_auto` puts the decision into words, with the $z$ of each candidate's first step:

# %% tags=["check", "active-py"]
assert z[0] > 1.5 and z[-1] < 0 and shares[0] > 0.8 and shares[-1] < 0.5
assert losses.mean(axis=1).argmin() == 10

# %%
print(pf.explain_auto(fitted["auto"]).reason.item())

# %% [markdown]
# {numref}`fig-auto-weights` shows the weights through a real season.

# %% tags=["hide-input"]
cases = book.load("hub", data).query("target_type == 'Cases'")
blended = pf.update_predictions(cases, "auto")["auto"]
blend = pf.explain_auto(blended, latest=False)
members = ["original", "recalibrated", "persistence"]
weights = blend.melt(["model", "forecast_date"], members, "member", "weight")
pf.plot_weights(weights, facet_by="model")

# %% [markdown] caption="fig-auto-weights"
# The weights of `auto` for cases in Europe. Each model starts unchanged.<study> The models that overshot the summer's
# waves get persistence, but only afterwards. The hub's ensemble never gets much persistence.</study>

# %% tags=["check", "active-py"]
persistence = blend.set_index(["forecast_date", "model"]).persistence.unstack()
assert persistence["EuroCOVIDhub-ensemble"].max() < 0.1
overshot = persistence[["ILM-EKF", "epiforecasts-EpiNow2", "USC-SIkJalpha"]]
assert overshot.loc["2021-07-05"].max() < 0.05 and overshot.iloc[-1].min() > 0.3

# %% [markdown]
# ## Trials
#
# {numref}`tab-trials` tries `auto` on the study's data, and on harder cases: the forecasters with gaps, whom the study left out,
# forecasts that are already ideal, and the single outbreak of {doc}`chapter 5 <../notebooks/05_ensembles>`. A *WIS ratio* is the
# adjusted score over the original one, so 0.90 is 10% better.

# %% tags=["hide-input"]
# A round of a model with gaps is so far off that the package doubts its unit.
warnings.simplefilter("ignore", pf.DoubtWarning)

trials = {}
for name, short in {"UK": "uk", "Europe": "hub"}.items():
    complete = book.load(short, data)
    trials[name] = book.trial(complete, 0.5, per_100k=True)
    others = book.load(short, data, complete=False)
    others = others[~others.model.isin(complete.model.unique())]
    if len(others):
        trials[f"{name}, models with gaps"] = book.trial(others, 0.5, per_100k=True)
    del complete, others
trials["Ideal, 8 locations"] = book.trial(book.ideal_forecasts(8, 30, n_hubs=30), 0.25)
trials["Ideal, 1 location"] = book.trial(book.ideal_forecasts(1, 30, n_hubs=240), 0.25)
trials["Course outbreak"] = book.trial(pf.samples_to_quantiles(book.load("course", data)), 0.25)
trials = pd.DataFrame(trials).T.rename_axis("Data")
ratio = trials["WIS ratio"]
worst = trials["Worst model and target"]
trials.map("{:.3f}".format)

# %% [markdown] caption="tab-trials"
# `auto` against the original, on validation rows. Ideal forecasts are simulated, and are the true distribution of
# the outcome.<study> It helps on the study's data. On short records from one location, it can do
# harm.</study>

# %% [markdown]
# Even ideal forecasts pay for the noise in a correction: with one location, `auto` makes them
# {{ ratio["Ideal, 1 location"] - 1:verdict }}.<study> The course's single outbreak becomes
# {{ ratio["Course outbreak"] - 1:verdict }}, and the unluckiest UK forecaster with gaps
# {{ worst["UK, models with gaps"] - 1:verdict }}. Caution is therefore no guarantee.
# {doc}`Chapter 9 <../notebooks/09_limit_on_harm>` gives one, for outcomes that are not revised.</study>
#
# :::{important}
# We developed `auto` on the real UK, European and course data, on five models of the US influenza hub FluSight in
# 2023-24, and on simulations like these. We compared many designs on them, so these results are optimistic. They also
# use final outcomes, which help persistence most. {doc}`Chapter 8 <../notebooks/08_todays_hubs>` shows how much smaller
# the gain is with outcomes as they were reported.
# :::

# %% tags=["check", "active-py"]
assert ratio["Europe"] <= 0.90 and ratio["UK"] <= 0.97 and worst[["Europe", "UK"]].max() <= 1.05
assert trials["Log-scale ratio"]["Europe"] <= 1 and trials["90% coverage after"]["Europe"] >= 0.8
assert ratio["Ideal, 1 location"] > 1 and ratio.filter(like="Ideal").max() <= 1.01
assert worst["UK, models with gaps"] > 1.05 and ratio["Course outbreak"] > 1
