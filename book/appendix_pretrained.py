# %% [markdown]
# # Inside `pretrained`
#
# In {doc}`chapter 8 <../notebooks/08_todays_hubs>` you fitted a correction with two features, which averages a forecast with a
# {term}`baseline`. The method `pretrained` does the same with 25. This appendix gives its recipe, redoes one forecast by
# hand, and measures what each part is worth. It describes the release of 21 December 2026 (commit `238e3c3`), whose
# coefficients the package still ships.

# %% tags=["parameters"]
data = None  # "real" or "simulated"; None prefers real

# %%
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import postforecasts as pf
from postforecasts import book

# We study pretrained with no limit on harm, so the package need not warn of it.
warnings.filterwarnings("ignore", "Nothing limits the harm")

# %% tags=["remove-cell"]
book.show_charts_offline()

# %% [markdown]
# ## The average
#
# On this page every quantile and outcome stands for its square root. The model has the median $m$ and the quantiles
# $q_\tau$. The baseline has the centre $c$ and the quantiles $c + s\,t_\tau$, where $t_\tau$ is the quantile of Student's $t$
# distribution with five degrees of freedom. With a weight $a$ for the baseline's centre and $b$ for its spread, the new
# quantile is
#
# $$
# \begin{aligned}
# q^*_\tau = {} & m + a\,(c - m) \\
# & + (1 - b)(q_\tau - m) + b\,s\,t_\tau .
# \end{aligned}
# $$ (eq-pretrained)
#
# It is cut off at zero, and squared. With $a = b = 0$, equation {eq}`eq-pretrained` gives the forecast back, and with
# $a = b = 1$ the baseline. Chapter 8's small fit has a constant $a$, and $b = 0$.
#
# Five numbers settle a forecast, and each comes from a weighted sum $z$ of features.
#
# | Number | From its sum |
# |:--|:--|
# | The centre $c$ | The newest report plus $z$, and at least 0 |
# | The weights $a$ and $b$ | $1 / (1 + e^{-z})$, which lies between 0 and 1 |
# | The width $s$, below the centre and above it | The forecast's *unit* times $e^z$ |
#
# With the unit, the same coefficients serve for admissions in Texas and for rates in Estonia. It is the geometric mean of two sizes. The
# forecast's *spread* is its standard deviation, were it normal. The outcomes' *movement* is the mean size of the last twelve
# weekly changes, fading by half every three weeks, times $h^{0.6}$. Here $h$ is the *lead*, the number of weeks from the newest
# report to the target date. A small floor keeps both sizes above zero.
#
# ## The baseline's centre
#
# Let $x_0$ be a place's newest report, $x_1$ that of the week before, and so on, all as they stood on the day. Growth is
# measured as $d(u, v) = 2(u - v) / (u + v)$, which stays finite next to a zero. A trend is *damped*: 70% of it survives each
# week, so over the lead it adds up to $D = (1 - 0.7^h) / 0.3$ weeks' worth. Each of seven features is a guess at how far the
# outcome will lie from $x_0$.
#
# | Feature | Definition |
# |:--|:--|
# | Smoothing | The mean of $x_0$, $x_1$ and $x_2$, less $x_0$ |
# | Usual level | The mean of the last 26 weeks, less $x_0$, times $h$ |
# | Own trend | $(x_0 - x_2)\,D$ |
# | Shared trend | $g\,x_0\,D$, where $g$ is the median of $d(x_0, x_1)$ over the places that are up to date, each held within ±0.5 |
# | Earlier trend | The same, with $d(x_1, x_2)$ |
# | Revision | $x_0$ times the median growth from first report to present value, within ±0.3, over the eight weeks before. With $n$ such weeks it is shrunk by $n / (n + 1)$ |
# | Last year | $x_0$ times the growth over the same weeks a year ago, between means of three weeks, times the *likeness* of the two years |
#
# For the likeness, take the shared growth over three weeks, $g_i$, in each of the last 26 weeks, and $g'_i$ a year before. It is
# $2 \sum g_i g'_i / \sum (g_i^2 + g'^2_i)$, or 0 if that is negative, and is 1 if the two years have been the same.
#
# ### By hand
#
# We return to the example of chapter 8, at horizon 1, with the coefficients that were fitted without its hub.
# `ingredients` collects the features. We recompute the first and the third.

# %%
forecasts = book.load("us_covid", data)
versions = book.load_versions("us_covid", data)
model = book.example(forecasts, "model", "CEPH-Rtrend_covid")
location = book.example(forecasts, "location", "36")  # New York
forecasts = forecasts[forecasts.model == model]
target = forecasts.target_type.iloc[0]
forecasts = forecasts[forecasts.target_type == target]
today = forecasts.forecast_date.drop_duplicates().sort_values().iloc[11]

task = {"location": location, "forecast_date": today, "horizon": 1}
one = book.pretrained.ingredients(forecasts, versions, "us_covid", **task)

here = versions.query("location == @location and target_type == @target")
x = np.sqrt(pf.outcomes_as_of(here, today).true_value.to_numpy()[::-1])
h = np.exp(one.features.lead)
damped = (1 - 0.7**h) / 0.3
assert np.isclose(one.features.smoothing, x[:3].mean() - x[0])
assert np.isclose(one.features.own_trend, (x[0] - x[2]) * damped)

# %% [markdown]
# Each coefficient in {numref}`tab-second-opinion` says how much of a guess proved right on the other hubs.

# %% tags=["remove-input"]
shipped = book.pretrained.coefficient_table().set_index("feature")
signals = shipped.dropna(subset="opinion")
centre_terms = pd.DataFrame(
    {
        "Value": one.features,
        "Coefficient": one.coefficients.opinion,
        "Product": one.features * one.coefficients.opinion,
    },
    index=signals.index,
)
centre_terms.rename(index=lambda name: name.replace("_", " ").capitalize())

# %% [markdown] caption="tab-second-opinion"
# The seven features behind one baseline forecast for {{ book.place_name("us_covid", location) }}, on the square-root scale. The products add
# up to its distance from the newest report.

# %% [markdown]
# One matrix product gives all five sums, and `expit` is $1 / (1 + e^{-z})$.

# %%
sums = one.features @ one.coefficients
c = one.latest + sums.opinion
a = expit(sums.trust_centre)
b = expit(sums.trust_spread)
s = one.unit * np.exp(np.where(one.levels < 0.5, sums.width_below, sums.width_above))
t = stats.t.ppf(one.levels, df=5)

q = np.sqrt(one.quantiles)
m = np.interp(0.5, one.levels, q)
roots = m + a * (c - m) + (1 - b) * (q - m) + b * s * t
assert np.allclose(np.maximum(roots, 0) ** 2, one.adjusted)

# %% [markdown]
# The newest report was {{ one.latest**2:,.0f }}, whose root is {{ one.latest:.2f }}. The products add {{ sums.opinion:.2f }}, so
# the baseline's median is {{ c**2:,.0f }}. The model said {{ m**2:,.0f }}. The baseline gets a weight of {{ a:.2f }}, which
# moves the median to {{ (m + a * (c - m))**2:,.0f }}. The outcome was {{ one.outcome:,.0f }}.
#
# Because all this is made of sums, `pf.explain_pretrained` can split any move into its causes. In {numref}`fig-why`, the
# first bar starts at the original forecast, which is dashed, and each further bar starts where the last one ended.

# %%
pf.plot_explanation(one.explanation)

# %% [markdown] caption="fig-why"
# Why `pretrained` moved one forecast of {{ model }}: each cause's step in the median, and in the width. The grey bar is the
# whole move.

# %% [markdown]
# ## The weights and the widths
#
# {numref}`fig-coefficients` lists every feature, with the coefficients that the package ships. Most of those behind the
# weights describe the model's *record* against the baseline, on the outcomes known that day.
#
# - To say how much further off the model was, we add up the absolute errors of its median, and those of the baseline's centre,
#   and take $d$ of the two sums.
# - A *log error* is $\log(0.3 + \text{error} / \text{size})$, at most 2.5, where the size is the spread or the unit. For a
#   calibrated forecast it averages about zero.
# - Past weeks fade by half every 1.5 weeks for "lately", and every eight weeks otherwise. A short record is shrunk towards zero.

# %% tags=["remove-input"]
parts = {
    "Centre": {"opinion": "Centre c"},
    "Weights": {"trust_centre": "Weight a", "trust_spread": "Weight b"},
    "Widths": {"width_below": "Below", "width_above": "Above"},
}
described = shipped[["meaning", "group"]].rename(columns={"meaning": "Feature"})
described = described.replace({"One": "A constant"})
views = {}
for part, headings in parts.items():
    numbers = shipped[list(headings)].dropna().rename(columns=headings)
    numbers = numbers.map("{:z.2f}".format).replace("-", "−", regex=True)
    views[part] = described.join(numbers, how="inner").reset_index(drop=True)
book.Tabs(views)

# %% [markdown] caption="fig-coefficients"
# The coefficients of `pretrained`, fitted on all hubs up to 2024-25. The
# weights rise most when the model has been worse than the baseline over the season.

# %% [markdown]
# The first tab reads as advice. Expect {{ signals.opinion.revision:.0% }} of the usual revision. Believe
# {{ signals.opinion.shared_trend:.0% }} of the trend that all places shared last week, but only
# {{ signals.opinion.own_trend:.0% }} of a place's own, which is mostly noise. If this year has been like the last, expect
# {{ signals.opinion.last_year:.0% }} of what happened next. Each keeps its sign whichever hub is left out of the fit.

# %% tags=["check", "active-py"]
assert len(shipped) == 25
for name in ("hub", "uk", *book.CURRENT_HUBS):
    assert (book.pretrained.coefficient_table(name).opinion.dropna() > 0).all()
assert shipped.trust_centre.idxmax() == shipped.trust_spread.idxmax() == "behind_season"

# %% [markdown]
# ## The fit
#
# The fit uses six data sets: Europe and the UK in 2021, FluSight's two seasons, and the US Covid-19 hub and RespiCast in
# 2024-25. Each counts alike, but for the UK, whose thirteen weeks in one country count 0.3. `postforecasts pretrain` repeats it.
#
# 1. **The centre** is a median regression of the outcome's distance from the newest report on the seven features.
# 2. **The weights and widths** are then fitted together. As in chapter 8, they minimise the mean over models and targets of a
#    ratio of adjusted to original {term}`pinball loss`, but here on the square-root scale.
#
# Four things make the second step cautious.
#
# - A model that gains less than 2% counts up to four times as much, so that the fit does not harm good models to help poor ones.
# - Simulated forecasters who cannot be bettered count as one and a half data sets. They teach when to leave a forecast alone.
# - The loss aims at levels 10% further out, in standard deviations, since errors on a new hub tend to be larger than in the fit.
# - A small penalty on the squares of the coefficients keeps them near zero, and forecasts far above the recent outcomes count for less.
#
# ## On hubs left out of the fit
#
# {numref}`fig-left-out` judges each data set with coefficients that were fitted without its hub. The rivals are the
# baseline alone ($a = b = 1$) and a fixed half-and-half ($a = b = 0.5$). The data of 2021 have only final outcomes. Each figure
# is for the average model, the geometric mean of the ratios in equation {eq}`eq-wis-ratio`.
#
# :::{important}
# The results from here on are optimistic, for two reasons that their intervals do not include. We tried about 90 designs,
# and chose among them on these hubs. And a fit that leaves a hub out still uses the other hubs' later dates.
# {numref}`tab-first-test` has the test on a later season.
# :::

# %% tags=["remove-input"]
del forecasts
early = book.pretrained.left_out_scores(data, [], [], ["hub", "uk"], blends=True)
current = book.pretrained.left_out_scores(data, [], hubs=book.CURRENT_HUBS, blends=True)
alone, half = book.pretrained.FIXED_BLENDS
compared = [alone, half, "pretrained"]
scores = pd.concat([early, current], ignore_index=True)
scores = scores[scores.method.isin(["original", *compared])]
result = book.season.summary(scores)
data_sets = [*scores.data_set.unique(), "All"]
own = result.loc["pretrained"].loc[data_sets]

columns = {
    "median": "Median model",
    "ratio": "Average model",
    "log_ratio": "The same, log scale",
    "worst": "Worst model",
    "ensemble": "Hub's ensemble",
}
details = (own[list(columns)] - 1).map(book.verdict).rename(columns=columns)
details.loc["All", "Hub's ensemble"] += " (current hubs)"
for title, name in {"before": "original", "after": "pretrained"}.items():
    details[f"90% coverage {title}"] = result.coverage[name].map("{:.1%}".format)

heat = book.pretrained.as_changes(result.loc[compared].reset_index())
book.Tabs({"All three methods": pf.plot_eval(heat), "Pretrained in detail": details.rename_axis("Data")})

# %% [markdown] caption="fig-left-out"
# The change in WIS on hubs that were left out of the fit. A star marks a 95% confidence interval that excludes
# zero.<study> `pretrained` gains on each, but over all of them a fixed half-and-half gains a little more.</study>

# %% tags=["remove-cell"]
overall = result.xs("All", level="data_set")

# %% [markdown] tags=["study"]
# Over the six data sets, `pretrained` makes the median model {{ overall["median"].pretrained - 1:verdict }}, and the
# half-and-half does better still, at {{ overall["median"][half] - 1:verdict }}. Over the two of 2021, both the half-and-half and the baseline alone
# do more for the average model than `pretrained`. The learnt weights show in the worst model, which is
# {{ overall.worst.pretrained - 1:verdict }}, against {{ overall.worst[half] - 1:verdict }} under the half-and-half and
# {{ overall.worst[alone] - 1:verdict }} under the baseline alone.

# %% tags=["check", "active-py"]
assert (own.ratio < 1).all()
assert overall["median"][half] < overall["median"].pretrained
assert 0 < overall.ratio.pretrained - overall.ratio[half] < 0.03
in_2021 = result.ratio.unstack()[["Europe 2021", "UK 2021"]].prod(axis=1)
assert in_2021[[alone, half]].max() < in_2021.pretrained
assert overall.worst[compared].idxmin() == "pretrained"

# %% [markdown]
# ### What each group of features is worth
#
# For {numref}`tab-worth` we take away one group of {numref}`fig-coefficients`, fit again, and measure again.<study> Over all hubs, the model's
# own record matters most, since without it a good forecaster and a poor one get nearly the same weights. Revisions are worth
# less than the start of chapter 8 might suggest.</study>

# %% tags=["remove-input"]
worth = book.pretrained.feature_worth(book.pretrained.measure(current)).set_index("group")
points = (100 * worth).map("{:z.1f}".format).replace("-", "−", regex=True)
points.rename_axis("Without")

# %% [markdown] caption="tab-worth"
# Percentage points of the average model's gain that `pretrained` loses on today's hubs without each group of features.

# %% [markdown] tags=["study"]
# ## Where it fails
#
# - **The best forecasts gain little or nothing.** The US Covid-19 hub's ensemble was
#   {{ own.ensemble["US Covid-19 2024-25"] - 1:verdict }} in 2024-25.
# - **It does not foresee turns, and it leans on last year.** That paid in the seasons of its fit, and misled it on FluSight in
#   the next ({doc}`chapter 9 <../notebooks/09_limit_on_harm>`).
# - **Its intervals can still be too narrow.** On the data of 2021, the 90% intervals cover only
#   {{ own.coverage.iloc[:2].min():.0% }} to {{ own.coverage.iloc[:2].max():.0% }}.
# - **It knows only weekly epidemics.** It leaves alone daily data, cumulative or negative targets, weeks that are
#   already reported, and those more than eight weeks ahead. It says so when it does.

# %% tags=["check", "active-py"]
assert own.ensemble["US Covid-19 2024-25"] > 0.97
assert worth.All.idxmax() == "record"
assert worth.All.revisions < 0.01 < worth.All["last year"]

# %% [markdown]
# ## Exercise
#
# :::{admonition} Exercise E.1
# Redo the forecast of "By hand" as a half-and-half. Which has the lowest WIS: the original, `pretrained`, or that?
# `pf.wis([quantiles], [one.outcome], one.levels)` scores one forecast.
# :::

# %% tags=["solution"]
halfway = np.maximum((q + c + s * t) / 2, 0) ** 2
three = np.array([one.quantiles, one.adjusted, halfway])
wis = pf.wis(three, np.full(3, one.outcome), one.levels)
pd.DataFrame({"method": ["original", "pretrained", "Half and half"], "wis": wis})

# %% [markdown] tags=["solution"]
# With $a = b = 0.5$, equation {eq}`eq-pretrained` is the plain mean of the two quantiles' roots. One forecast cannot rank the
# methods.
