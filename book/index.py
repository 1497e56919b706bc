# %% [markdown]
# # Post-processing epidemic forecasts
#
# Can a forecast be repaired without touching the model that made it? That is *post-processing*, and this book explains
# it, tests it and helps you use it.
#
# ::::{grid} 1 2 2 2
# :gutter: 2
#
# :::{grid-item-card} Learn
# Start with {doc}`what makes a forecast good <../notebooks/01_data>`. Each method comes by hand, then in NumPy, then on
# real forecasts. You need basic probability and a little pandas.
# :::
#
# :::{grid-item-card} Teach
# Take the {doc}`half-day course <teaching>`, with slides, notebooks, exercises and a project. You can
# {doc}`rerun any chapter <rerun>` with other settings.
# :::
#
# :::{grid-item-card} Use
# Go from a hub's folder to {doc}`an adjusted submission <../notebooks/07_your_own>`, or look up the
# {doc}`commands <commands>` and {doc}`functions <api>` of the package.
# :::
#
# :::{grid-item-card} Enter a method
# {doc}`Write ten lines <../notebooks/11_your_own_method>`, and score them beside ours on real seasons, with one
# command.
# :::
# ::::

# %% tags=["parameters"]
data = None

# %%
import altair as alt
import pandas as pd

import postforecasts as pf
from postforecasts import book
from postforecasts.benchmark import charts
from postforecasts.benchmark.seasons import TEST
from postforecasts.datasets.project import data_file
from postforecasts.plots import style

book.show_charts_offline()
first = pd.read_csv(data_file("first-test.csv")).query("season == 'All'").set_index("method")
tested = first.loc["guarded"]
gain = book.verdict(tested.ratio - 1, 0)
interval = book.verdict_interval(tested.lower - 1, tested.upper - 1, 0)

# %% tags=["study"]
published = pf.benchmark(book.ENSEMBLE_MEMBERS, "all", data=data)
medians = published.groupby(["method", "season"]).ratio.median().unstack()
seasons_harmed = (medians > 1).sum(axis=1)

# %% [markdown] tags=["study"]
# ## What we find
#
# We replay past seasons of {term}`hubs <hub>`, which collect many teams' forecasts. "Better" and "worse" compare the weighted
# interval score ({term}`WIS`), a kind of error, with that of the unadjusted forecasts.
#
# 1. **On hubs that it had never seen, our method `guarded` made the average model {{ gain }}** (confidence interval:
#    {{ interval }}). It helped in Italy, Canada and Ontario but not in Germany, where we also left out one illness's forecasts
#    after seeing that `guarded` had made them up to six times as bad, by learning from outcomes in the wrong unit.
#
# 2. **A method can fail in a new season, but its harm {doc}`can be limited <../notebooks/09_limit_on_harm>`** to 5%, provided that reported
#    outcomes are not revised. In that same test, the worst model got {{ book.verdict(first.worst.pretrained - 1, 0) }} without that limit, and
#    {{ tested.worst - 1:verdict }} with it.
#
# 3. **The corrections of a published study {cite:p}`herp2022` do not help reliably in real time.** With
#    {doc}`only what was known on the day <../notebooks/06_real_time>`, each made the median model worse in at least {{ seasons_harmed.min():d }} of our 12 seasons.
#
# `guarded` is our correction `pretrained` under that limit. The first two findings are {term}`out of sample`: we released
# both methods, and only then tested them. We have refined the limit since. {numref}`fig-headline` shows today's version, and
# the {doc}`results page <results>` has the details.

# %% tags=["check", "active-py"]
left_out = pd.read_csv(data_file("first-test.csv")).query(
    "season == 'germany_2024_25_are' and method == 'guarded'"
)
assert round(left_out.worst.item()) == 6
assert tested.upper < 1 and tested.worst <= 1.05 < first.worst.pretrained
assert seasons_harmed.min() >= 2 and medians.shape[1] == 12

# %%
OURS = ["pretrained", "guarded"]
DOMAIN = (0.4, 1.3)
ratios = pf.benchmark(OURS, TEST, data=data)
hubs = ratios.season.str.partition("_")[0].str.title()
if ratios.simulated.any():
    hubs = "Simulated hub " + pd.Series(hubs.factorize()[0] + 1).astype(str)
dots = charts.placed(ratios.assign(hub=hubs), DOMAIN)
dots["name"] = dots.method.map({"pretrained": "No limit (pretrained)", "guarded": "Limit of 5% (guarded)"})
dots = dots[["hub", "name", "shown", "shape", "result"]]
names = list(dots.name.unique())
hues = alt.Scale(domain=names, range=[style.METHOD_COLOURS[method] for method in OURS])
marks = alt.Chart().mark_point(filled=True, size=55, opacity=0.6)
marks = marks.encode(
    charts.ratio_axis(DOMAIN),
    charts.shape(),
    alt.Y("hub:N", title=None, sort=None),
    alt.YOffset("name:N", scale=alt.Scale(domain=names, paddingOuter=0.8)),
    alt.Color("name:N", title=None, scale=hues).legend(columns=1),
    tooltip=style.tooltips(dots, hub="Hub", name="Method", result="WIS"),
)
layers = [marks, style.guide(x=1).mark_rule(color=style.INK, opacity=0.7), style.guide(x=1.05)]
description = (
    "Each model's WIS over its original's on four national hubs, without a limit on harm and with it."
)
headline = style.finish(layers, dots, description, height=200)
headline

# %% [markdown] caption="fig-headline"
# Each dot is one model, target and season, after today's `pretrained` without the limit on harm and with it. The dashed
# line is the limit, 5% worse, which holds unless outcomes are revised. An arrow runs off the scale.<study> The limit removes the large losses, and keeps much
# of the gain.</study>

# %% [markdown]
# ## Try it
#
# {numref}`fig-repair` shows what post-processing does to a real forecast. Pick a method, and slide through the season.

# %%
book.Tabs(book.showcase.typical_seasons(data))

# %% [markdown] caption="fig-repair"
# Forecasts for next week, as 90% intervals: grey as the team submitted them, and in colour after post-processing. The
# points are what happened, and the lower panel adds up the WIS. Each tab has one hub in 2025-26. We show a model whose
# result after `pretrained` is near the hub's median, in a large place where it fared much as it did overall.<study> On US
# influenza that is a loss: the method {doc}`failed there <../notebooks/09_limit_on_harm>`, which is why we built the limit.</study>

# %% tags=["check", "active-py"]
assert pf.benchmark("pretrained", "flusight_2025_26").ratio.median() > 1

# %% [markdown]
# The book's tables, charts and quoted numbers are computed when it is built, apart from the record of that test. The
# forecasts belong to {doc}`the teams who made them <credits>`.
