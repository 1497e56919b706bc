# %% [markdown]
# # Confidence intervals
#
# The main changes in {term}`WIS` in this book come with a 95% {term}`confidence interval`. This appendix derives it, works
# one through by hand, and measures how often it holds the truth.

# %% tags=["parameters"]
data = None  # "real" or "simulated"; None prefers real

# %%
import numpy as np
import pandas as pd
from scipy import stats

import postforecasts as pf
from postforecasts import book

# %% [markdown]
# ## Derivation
#
# **Compare in pairs.** The original and the adjusted forecasts face the same outcomes, so most of their luck is shared,
# and cancels in the difference. Following {cite:t}`diebold1995`, we work with that. In each of the $n$
# {term}`rounds <round>`, add up the adjusted WIS less the original WIS, over all the forecasts being compared. Places
# and models are summed, and not counted as further evidence, since one turn of the epidemic surprises them all. If the
# differences total $D$, and the original scores total $W$, the {term}`relative change` is $D / W$.
#
# **Make blocks.** Forecasts that reach $h$ weeks ahead share outcomes with those of the next $h - 1$ rounds. Sums over
# blocks of $h$ rounds or more are much closer to independent. We take the length $L$ to be $h$, or the cube root of $n$
# rounded up if that is more, so that a long record allows for errors that last longer. The number of blocks $b$ is
# $n / L$ rounded down, but at least 3. The blocks are as equal as they can be, with the longer ones first.
#
# **Use Student's interval.** $D$ is the total of $b$ block sums. If those are independent and roughly normal, with
# standard deviation $s$ (divisor $b - 1$), the standard error of $D$ is $s\sqrt{b}$. Dividing the usual interval by $W$
# gives
#
# $$
# \frac{D \pm t\,s\sqrt{b}}{W} ,
# $$ (eq-block-interval)
#
# where $t$ is the 97.5% point of Student's distribution on $b - 1$ degrees of freedom:
#
# | Blocks | 3 | 4 | 5 | 6 | 7 | 8 | 10 | 15 |
# |:--|--:|--:|--:|--:|--:|--:|--:|--:|
# | $t$ | 4.303 | 3.182 | 2.776 | 2.571 | 2.447 | 2.365 | 2.262 | 2.145 |
#
# **Stop at the best and the worst round.** Equation {eq}`eq-block-interval` is symmetric, and scores are not: one
# dreadful round would push its lower end below −100%. But a change over any mix of rounds is a weighted mean of the
# rounds' own changes, and so lies between the best and the worst of them. We stop the interval there.
#
# That must not turn a lucky run into proof. By chance alone, all $b$ blocks fall on the same side of zero with
# probability $2 / 2^b$, which is above 5% for fewer than six blocks. With so few, the limits are therefore widened to
# include zero. An interval that ends at exactly 0% says that no round went the other way, and that the record is too
# short to be sure.
#
# ## By hand
#
# We recompute the interval of {doc}`chapter 1 <../notebooks/01_data>`: {term}`CQR` on the hub's ensemble, for cases in
# one country. {numref}`tab-interval-rounds` has all that is needed.

# %% tags=["hide-input"]
hub = book.load("hub", data)
model = book.example(hub, "model", "EuroCOVIDhub-ensemble")
location = book.example(hub, "location", "DE")
place = hub.loc[hub.location == location, "location_name"].iloc[0]
study = {"cv_init_training": 0.5, "protocol": "one_step", "sort_quantiles": False}
rows = hub.query("model == @model and location == @location and target_type == 'Cases'")
combined = pf.collect_predictions(pf.update_predictions(rows, "cqr", **study))
scores = pf.score(pf.extract_validation_set(combined))
totals = scores.groupby(["forecast_date", "method"]).wis.sum().unstack()
old = totals.original.to_numpy()
new = totals.cqr.to_numpy()

blocks = np.array_split(new - old, max(len(old) // 4, 3))
sums = np.array([block.sum() for block in blocks])
pd.DataFrame(
    {
        "Block": np.repeat(np.arange(len(blocks)) + 1, list(map(len, blocks))),
        "Round": totals.index.strftime("%d %b"),
        "original": old,
        "cqr": new,
        "Difference": (new - old).round(2),
        "relative_change": new / old - 1,
    }
)

# %% [markdown] caption="tab-interval-rounds"
# The WIS of {{ model }} for cases in {{ place }}, summed over the validation forecasts of each round.

# %% tags=["remove-cell"]
t = stats.t.ppf(0.975, len(sums) - 1)
margin = t * sums.std(ddof=1) * np.sqrt(len(sums))
ends = (sums.sum() + np.array([-margin, margin])) / old.sum()
found = pf.eval_methods(combined).iloc[0]

# %% [markdown]
# 1. There are {{ len(old) }} rounds, and the forecasts reach four weeks ahead. That makes *b* = {{ len(sums) }} blocks.
# 2. Their differences sum to {{ ", ".join(f"{one:.2f}".replace("-", "−") for one in sums) }}. The total is
#    *D* = {{ sums.sum():.2f }}, and the standard deviation is *s* = {{ sums.std(ddof=1):.2f }}.
# 3. The original scores total *W* = {{ old.sum():.2f }}, so WIS is {{ sums.sum() / old.sum():verdict }}.
# 4. The margin is {{ t:.3f }} × {{ sums.std(ddof=1):.2f }} × √{{ len(sums) }} = {{ margin:.1f }}. Equation
#    {eq}`eq-block-interval` gives {{ ends[0]:change }} to {{ ends[1]:change }}.
# 5. The rounds' own changes run from {{ (new / old).min() - 1:change }} to {{ (new / old).max() - 1:change }}. Within those
#    limits, the interval is **{{ book.verdict_interval(found.lower, found.upper) }}**.
#
# ## In NumPy
#
# `new` and `old` hold the summed scores of each round.


# %%
def my_interval(new, old, weeks_ahead):
    n = len(old)
    length = max(weeks_ahead, int(np.ceil(np.cbrt(n))))
    b = max(n // length, 3)
    sums = np.array([block.sum() for block in np.array_split(new - old, b)])
    margin = stats.t.ppf(0.975, b - 1) * sums.std(ddof=1) * np.sqrt(b)
    ends = (sums.sum() + np.array([-margin, margin])) / old.sum()
    changes = new / old - 1
    if b < 6:
        changes = np.append(changes, 0)
    return ends.clip(changes.min(), changes.max())


theirs = pf.eval_methods(combined)[["lower", "upper"]]
assert np.allclose(my_interval(new, old, weeks_ahead=4), theirs)

# %% [markdown]
# The package adds two things. Forecast dates of one week, such as a Sunday and a Monday, count as one round. And $h$
# comes from the dates of the forecasts being compared, so nothing else in the table can change their interval.
#
# ## How often it holds
#
# We simulate records whose true change is known, and count how often the interval holds it
# ({numref}`tab-interval-coverage`). In each, a forecaster's intervals are too narrow, and a method widens them. The
# first world has one horizon. The others have four, and add in turn: errors with a correlation of 0.7 from week to
# week; two waves that carry nearly all of the score; heavy tails; those three together; a score 20 times the usual in
# one round in fifty; waves with a quarter of the rounds missed; and a method that also shifts the forecasts wrongly.

# %% tags=["hide-input"]
from postforecasts.book.worlds import WORLDS, intervals

rng = np.random.default_rng(3)
records = 2000
coverage = {}
for name, world in WORLDS.items():
    truth = world.true_change(rng)
    for n in (5, 8, 14, 30, 60):
        drawn = intervals(*world.scores(records, n, rng), world.horizons).dropna()
        holds = (drawn.lower <= truth) & (truth <= drawn.upper)
        coverage.setdefault(f"{n} rounds", {})[name] = holds.mean()
coverage = pd.DataFrame(coverage).rename_axis("World")
coverage.map("{:.0%}".format)

# %% [markdown] caption="tab-interval-coverage"
# How often the 95% interval holds the true change, in {{ records:, }} simulated records a cell, to about one point. We
# chose the interval on the first seven worlds, with another seed.

# %% tags=["check", "active-py"]
long = coverage.iloc[:, 2:].min(axis=1)
assert set(long.index[long < 0.9]) == {"and rare blow-ups", "and a biased method"}
assert coverage["5 rounds"].iloc[1:].max() < 0.93

# %% [markdown]
# From 14 rounds on, it covers at least 90% in all worlds but two, and in the calm ones more than it promises. It has
# four limits.
#
# - **A short record.** With fewer than four rounds the package gives no interval. With fewer than three blocks of full
#   length (12 rounds on a four-week hub, and never fewer than 6) the interval is wide and still covers too little.
#   `compare` and `plot_rounds` then say that the record is short. Look at the rounds themselves.
# - **A failure that has not happened yet.** No interval can allow for a blow-up that the record does not show.
#   {doc}`Chapter 9 <../notebooks/09_limit_on_harm>` limits such harm in another way, for outcomes that are not revised.
# - **It is slow to confirm a gain.** Three blocks need a factor of 4.3, and a gain that comes from one wave counts as little
#   more than one observation. An interval that includes zero does not show that a method is useless.
# - **It takes $W$ as given.** It is an interval for the difference in scores, as a share of this record's original score. In a
#   season with a larger epidemic, the same difference would be a smaller percentage.
#
# Fieller's interval for a ratio {cite:p}`luxburg2007` allows for chance in $W$ too, but is unbounded when one wave
# dominates. A block bootstrap is too narrow for so few blocks, unless it is widened by rules that are hard to check by hand.
# {doc}`performance` compares these, and the usual form of Diebold and Mariano's test.
#
# ## Exercise
#
# {numref}`fig-interval-poland` shows a second record, over all the models of another country.

# %% tags=["hide-input"]
other = book.example(hub, "location", "PL")
there = pf.collect_predictions(pf.update_predictions(hub, "cqr", locations=other, **study))
other_scores = pf.score(pf.extract_validation_set(there))
other_totals = other_scores.groupby(["forecast_date", "method"]).wis.sum().unstack()
excess = (other_totals.cqr - other_totals.original).to_numpy()
other_sums = np.array([block.sum() for block in np.array_split(excess, len(sums))])
other_place = hub.loc[hub.location == other, "location_name"].iloc[0]
pf.plot_rounds(there)

# %% [markdown] caption="fig-interval-poland"
# The WIS that CQR saved in each round in {{ other_place }}. It loses in {{ (excess > 0).sum() }} of {{ len(excess) }}.

# %% [markdown]
# :::{admonition} Exercise A.1
# In {numref}`fig-interval-poland`, the blocks' differences (adjusted less original) sum to
# {{ ", ".join(f"{one:.1f}".replace("-", "−") for one in other_sums) }}, and the original scores total
# {{ other_totals.original.sum():.1f }}. The rounds' own changes run from
# {{ (excess / other_totals.original).min():change }} to {{ (excess / other_totals.original).max():change }}. Recompute
# the interval in the figure's heading.
# :::

# %% tags=["solution"]
b = len(other_sums)
margin = stats.t.ppf(0.975, b - 1) * other_sums.std(ddof=1) * np.sqrt(b)
whole = other_totals.original.sum()
ends = (other_sums.sum() + np.array([-margin, margin])) / whole
changes = excess / other_totals.original
ends = ends.clip(min(changes.min(), 0), max(changes.max(), 0))
print(book.verdict_interval(*ends))

# %% [markdown] tags=["solution", "study"]
# Both ends lie within the rounds' own changes, so they stand. The harm is clear, and its size is not.

# %% tags=["check", "active-py"]
assert np.allclose(ends, pf.eval_methods(there)[["lower", "upper"]]) and ends[0] > 0
