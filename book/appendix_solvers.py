# %% [markdown]
# # Solvers compared
#
# {doc}`Chapter 3 <../notebooks/03_qsa>` finds QSA's factors exactly, and {doc}`chapter 4 <../notebooks/04_comparison>`
# does the same for the weights of an ensemble of methods. The study of {cite:t}`herp2022` searched for both with general
# optimisers. This appendix asks how much that matters, shows QSA's optional penalty, and looks for the reason why the
# published ensemble does not reproduce. It uses the published {term}`protocol`.

# %% tags=["parameters"]
data = None  # "real" or "simulated"; None prefers real

# %%
import time

import numpy as np
import pandas as pd

import postforecasts as pf
from postforecasts import book

uk = book.load("uk", data)
hub = book.load("hub", data)
study = {"cv_init_training": 0.5, "protocol": "one_step"}

# %% [markdown]
# ## The factors of QSA
#
# *BFGS* walks downhill, and estimates the curvature of the loss as it goes, to choose its steps. *L-BFGS-B*
# {cite:p}`byrd1995` is a relative that respects bounds. A *line search* tries every factor from 0 to 5 in steps of 0.1.
# The first two expect a smooth loss. Ours is made of straight pieces, and they can stall at its kinks.
# {numref}`tab-solvers` compares all three with the exact solution, each fitted once to the whole of every series of one
# forecaster.

# %%
model = book.example(uk, "model", "seabbs")
once = {"models": model, "protocol": "one_step", "sort_quantiles": False}
pf.update_predictions(uk, "qsa_flexible", **once)  # compiles, untimed

race = pd.DataFrame().rename_axis("solver")
for solver in ["exact", "L-BFGS-B", "BFGS", "line_search"]:
    start = time.process_time()
    fit = pf.update_predictions(uk, "qsa_flexible", optim_method=solver, **once)
    race.loc[solver, "seconds"] = time.process_time() - start
    race.loc[solver, "wis"] = pf.score(fit["qsa_flexible"]).wis.mean()
race.assign(wis=race.wis.map("{:.4f}".format))

# %% [markdown] caption="tab-solvers"
# The processor time of each solver in this build, and the loss that it reaches, for flexible QSA on the forecasts of
# {{ model }}. Within the bounds nothing beats the exact solution. BFGS has no bounds, so it can go lower.

# %% tags=["check", "active-py"]
assert race.wis.exact <= race.wis[["L-BFGS-B", "line_search"]].min()
assert race.wis.max() < 1.1 * race.wis.min()

# %% [markdown]
# <study>The losses are close. </study>A general solver evaluates the whole loss many times for each fit, where equation
# {eq}`eq-kinks` needs one sort. Cross-validation repeats the fit for every week of every series, which put Europe out of
# the study's reach.

# %% [markdown] tags=["study"]
# ## What did the study run?
#
# The study's text names L-BFGS-B as its default, with a lower bound of zero on the factors, and its example sets the
# upper bound to 5. It offers BFGS as the alternative. It also says that quantiles are sorted after adjustment. Yet with
# those settings we miss its figures for symmetric and flexible QSA. {numref}`tab-settings` tries all four combinations
# of bounds and sorting. We solve each exactly, so a column shows the optimum at which an iterative solver aims.

# %% tags=["hide-input", "study"]
flavours = {"Symmetric": "qsa_flexible_symmetric", "Flexible": "qsa_flexible"}
numbers = {
    "WIS": ("wis", "validation"),
    "dispersion": ("dispersion", "validation"),
    "training WIS": ("wis", "training"),
}
free = {"lower_bound_optim": -1e6, "upper_bound_optim": 1e6}
settings = {
    "Bounded, sorted": {},
    "Bounded, unsorted": {"sort_quantiles": False},
    "Unbounded, sorted": free,
    "Unbounded, unsorted": free | {"sort_quantiles": False},
}
table = pd.DataFrame(columns=["Published", *settings], dtype=float).rename_axis("Number")
for flavour, method in flavours.items():
    boards = []
    for options in settings.values():
        scores = pf.score_methods(uk, method, **options, **study)
        boards.append(book.scoreboard(scores, ["split", "method"], split=None))
    for name, (metric, split) in numbers.items():
        ours = [board[metric][split, method] for board in boards]
        table.loc[f"{flavour}: {name}"] = [book.published(method, metric, split), *ours]
gap = table.sub(table.Published, axis=0).abs().mean()
table.loc["Mean distance from published"] = gap
table

# %% [markdown] caption="tab-settings" tags=["study"]
# The study's six UK figures for symmetric and flexible QSA, beside ours under four settings. Scores are for validation
# unless marked. The text describes the first setting, and the last comes nearest.

# %% [markdown] tags=["study"]
# Two rows point to a solver without bounds. The published dispersion of symmetric QSA is met only when factors may pass 5.
# And flexible QSA's published training score is *better* than that of the exact optimum within the bounds, where a solver that
# stopped early should be worse. Of the study's solvers, only BFGS has no bounds.
#
# The evidence on sorting is weaker. Without bounds, leaving the quantiles unsorted brings five of the six figures
# closer, and the mean distance falls from {{ gap["Unbounded, sorted"]:.2f }} to {{ gap["Unbounded, unsorted"]:.2f }}. No
# setting meets all six, so this is an inference from the figures. The results may simply have been computed before the
# defaults that the text describes.

# %% tags=["check", "active-py"]
off = table.iloc[:6].sub(table.Published[:6], axis=0)
assert gap[list(settings)].idxmin() == "Unbounded, unsorted"
dispersion = off.loc["Symmetric: dispersion"].abs()
assert dispersion.filter(like="Unbounded").max() < 0.1 < 1 < dispersion.filter(like="Bounded").min()
assert off.loc["Flexible: training WIS"].filter(like="Bounded").min() > 0.5
assert (off["Unbounded, unsorted"].abs() < off["Unbounded, sorted"].abs()).sum() == 5
assert off[list(settings)].abs().max().min() > 0.02

# %% [markdown]
# ## A penalty between the flavours of QSA
#
# With a dozen past forecasts, a factor for each level is bound to fit noise, while a single factor may miss a real
# pattern. For something in between, penalise the differences between the factors $w_\tau$ and their mean $\bar w$, and
# minimise
#
# $$
# \text{mean WIS} + \lambda \sum_\tau (w_\tau - \bar w)^2 .
# $$ (eq-penalty)
#
# At $\lambda = 0$, equation {eq}`eq-penalty` is the flexible flavour. As $\lambda$, the option `penalty_weight`, grows, it
# becomes the uniform one ({numref}`fig-penalty`). It has the units of WIS, so a value that is mild for cases is severe for
# deaths. The study defines this penalty, but its tables do not use it.

# %% tags=["hide-input"]
series = uk.query("model == @model and target_type == 'Cases' and horizon == 2")
fit = pf.update_predictions(series, "qsa_uniform", protocol="one_step")
uniform = pf.fitted_parameters(fit).value.iloc[0]
penalised = [
    pf.configure("qsa_flexible", name=str(weight), penalty_weight=weight)
    for weight in 10.0 ** np.arange(-3, 3.1, 0.5)
]
fits = pf.update_predictions(series, penalised, protocol="one_step")
path = pf.fitted_parameters(fits).drop_duplicates(["method", "quantile"])
path = path.query("quantile in [0.05, 0.25, 0.75, 0.95]")
path = path.assign(Penalty=path.method.astype(float), Factor=path.value)
path["Level"] = path["quantile"].map("{:.0%}".format)
book.diagrams.lines(path, "Penalty", "Factor", "Level", log_x=True, at_y=uniform)

# %% [markdown] caption="fig-penalty"
# Four of flexible QSA's factors for {{ model }}'s cases two weeks ahead, against the penalty. They meet at the uniform
# factor (dashed).

# %% tags=["check", "active-py"]
assert np.allclose(path.query("Penalty == 1000").Factor, uniform, atol=0.01)

# %% [markdown]
# ## The weights of the ensemble
#
# The study describes solving problem {eq}`eq-ensemble` with the library NLopt, which improves a guess step by step. The
# package offers NLopt too, started from equal weights. {numref}`tab-nlopt` compares the two.


# %%
members = list(book.ENSEMBLE_MEMBERS)


def both_solvers(forecasts):
    updated = pf.update_predictions(forecasts, members, **study)
    both = pf.add_ensemble(updated, members, name="Exact")
    both = pf.add_ensemble(both, members, solver="nlopt", name="NLopt")
    return pf.score(both.query("method in ['Exact', 'NLopt']"))


parts = []
for name, every_model in {"UK": uk, "Europe": hub}.items():
    for _, forecasts in every_model.groupby("model"):  # one at a time, to save memory
        parts.append(both_solvers(forecasts).assign(Data=name))
scores = pd.concat(parts)
solvers = scores.pivot_table("wis", ["Data", "method"], "split", observed=True)
solvers.rename(columns=lambda split: f"{split.title()} WIS")

# %% [markdown] caption="tab-nlopt"
# The ensemble of methods under two solvers.<study> Their scores agree to within 1%.</study>

# %% tags=["check", "active-py"]
assert (solvers.xs("Exact", level=1) / solvers.xs("NLopt", level=1) - 1).abs().max(axis=None) < 0.01

# %% [markdown]
# The loss is {term}`convex`, so any solver that runs to the end must reach the same training loss. Small differences remain
# where NLopt stalls at a kink, or where the two choose differently among tied weights.

# %% [markdown] tags=["study"]
# ## Why the published ensemble differs
#
# The study's main conclusion is that the ensemble is the best method in the UK. We find it the second worst
# ({numref}`tab-published-ensemble`).

# %% tags=["hide-input", "study"]
scores = pf.score_methods(uk, members, ensemble=members, **study)
beside = pd.DataFrame()
for split in ("validation", "training"):
    ours = book.scoreboard(scores, split=split).wis
    printed = {name: book.published(name, split=split) for name in ours.index}
    beside[f"{split.title()}, published"] = pd.Series(printed)
    beside[f"{split.title()}, ours"] = ours
beside.rename_axis("method")

# %% [markdown] caption="tab-published-ensemble" tags=["study"]
# Published and regenerated WIS in the UK. In training, the published ensemble is worse than one of its own members,
# asymmetric CQR.

# %% tags=["remove-cell", "study"]
unsorted = pf.update_predictions(uk, members, sort_quantiles=False, **study)
unsorted = pf.add_ensemble(unsorted, sort_quantiles=False)
unsorted = book.scoreboard(unsorted, split="training").wis

# %% [markdown] tags=["study"]
# Data and scoring are not the cause, since the first four rows agree to within 0.01. The next two differ for the reasons
# given above. Nor is NLopt a cause in itself, as {numref}`tab-nlopt` shows.
#
# The evidence is the published *training* score, {{ book.published("ensemble", split="training"):.2f }}. All
# the weight on asymmetric CQR is one of the mixtures allowed, and by the study's own table that scores
# {{ book.published("cqr_asymmetric", split="training"):.2f }}. The study may have mixed unsorted quantiles, which score worse,
# but the exact mixture of those still reaches {{ unsorted.ensemble:.2f }}. So the published weights do not solve the problem as
# it is stated.
#
# The authors' code used ISRES, a random search in NLopt, on a weighted sum of the members' scores. Stopped after
# 10,000 evaluations, that search can leave weights that sum to well below one. Such weights shrink the forecasts.
# {numref}`tab-shrunk` shows what shrinking alone does.

# %% tags=["check", "active-py"]
theirs = beside.filter(like="published")
ours = beside.filter(like="ours")
assert theirs["Validation, published"].idxmin() == "ensemble"
assert ours["Validation, ours"].drop("original").nlargest(2).index[1] == "ensemble"
assert np.allclose(theirs[:4], ours[:4], rtol=0, atol=0.01)
training = theirs["Training, published"]
assert list(training.index[training < training.ensemble]) == ["cqr_asymmetric"]
assert unsorted.cqr_asymmetric > training.cqr_asymmetric
assert training.ensemble > 1.1 * max(unsorted.ensemble, training.cqr_asymmetric)

# %% tags=["study"]
original = pf.update_predictions(uk, "cqr", **study)["original"]
smaller = original.assign(prediction=0.9 * original.prediction)
shrunk = book.scoreboard({"original": original, "Times 0.9": smaller}, ["split", "method"], split=None)
shrunk = shrunk.wis.unstack("split", sort=False)
shrunk

# %% [markdown] caption="tab-shrunk" tags=["study"]
# The WIS of the original UK forecasts, and of the same multiplied by 0.9. Training gets worse and validation better, the same
# pattern as in the published ensemble.

# %% [markdown] tags=["study"]
# The forecasts happened to be too low in training, and too high afterwards, so shrinking them helps in validation. The factor
# 0.9 is arbitrary, and this is a likely cause, not a proven one. We could look for it only because the authors published their
# code and their training scores.

# %% tags=["check", "active-py"]
difference = shrunk.loc["Times 0.9"] - shrunk.loc["original"]
assert difference.training > 0 > difference.validation
