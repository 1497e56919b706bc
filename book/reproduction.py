# %% [markdown]
# # Published and regenerated results
#
# This page is for checking the book against its sources: the study of {cite:t}`herp2022`, and the lesson on ensembles
# in the NFIDD course {cite:p}`nfidd`. It says where each of their tables and charts is in this book, and then sets each
# published number beside the one that the package computes. `postforecasts reproduce` prints the same numbers, and
# exits with an error on a mismatch.

# %% tags=["parameters"]
data = None

# %%
import pandas as pd

import postforecasts as pf
from postforecasts import book

book.show_charts_offline()
uk = book.load("uk", data)
is_real = not book.is_simulated(uk)
if is_real:
    numbers = pf.reproduce()
    if (numbers.status == "MISMATCH").any():
        raise pf.PostforecastsError("A published number is not met. `postforecasts reproduce` shows which.")
else:
    numbers = (
        book.published_figures()
        .query("source == 'published'")
        .assign(regenerated=float("nan"), status="not run")
    )
    print("This build has no real data, so the numbers below are only the published ones.")


def side_by_side(rows):
    method = rows.method.replace(book.NAMES)
    metric = rows.metric.str.replace(r"(?<=^largest_weight_).+", lambda name: book.NAMES[name[0]], regex=True)
    metric = metric.str.replace("_", " ").str.replace("wis", "WIS")
    subset = rows.subset.str.replace(";", ", ")
    subset = subset.str.replace(r"location(=|!=)(\w+)", in_place, regex=True)
    context = (rows.split.replace("all", "") + ", " + subset).str.strip(", ")
    in_brackets = (" (" + context + ")").replace(" ()", "")
    table = rows.assign(
        number=method + ": " + metric + in_brackets,
        published=rows.value.map("{:.7g}".format),
        regenerated=rows.regenerated.map("{:.7g}".format, na_action="ignore"),
    )
    last = "note" if rows.tolerance.isna().all() else "status"
    return table[["number", "published", "regenerated", last]]


def in_place(condition):
    name = book.place_name("hub", condition[2])
    return name if condition[1] == "=" else f"without {name}"


expected = numbers[numbers.tolerance.notna()]
n_matching = (numbers.status == "matches").sum()

# %% [markdown] tags=["study"]
# **{{ n_matching }} of the {{ len(expected) }} published numbers that should match do.** A further
# {{ len(numbers) - len(expected) }} are expected to differ.

# %% [markdown]
# ## Where each table and chart is
#
# The items are in the order of their source, and described in our words. One of our figures may hold several of theirs,
# each in a tab.
#
# ### In the study
#
# | Its chapter | What it shows | Here |
# |:--|:--|:--|
# | Data and tools | Time series cross-validation | {numref}`fig-cross-validation` |
# | | Four quantiles of the hub's ensemble for Germany | {numref}`fig-quantiles` |
# | | WIS before and after CQR, by target | {numref}`tab-before-and-after` |
# | | The 90% intervals for cases at two weeks | {numref}`fig-intervals` |
# | | The intervals by horizon and target | {numref}`fig-grid` |
# | | The change in WIS by level and horizon | {numref}`fig-level-by-horizon` |
# | CQR | One series of `seabbs`, and its scores | {numref}`fig-uk-series`, {numref}`tab-uk-series` |
# | | Scores over all UK forecasts | {numref}`tab-uk-overall` |
# | | The change by country | {numref}`fig-by-country` |
# | | Poland by model, in training and validation | {numref}`tab-exception` |
# | | Poland beside Germany | {numref}`fig-two-countries` |
# | | Country by level (here six of them), and country by horizon | {numref}`fig-country-by-level`, {numref}`fig-country-by-horizon` |
# | | Scores by target, without Poland | {numref}`tab-by-target` |
# | | How an outlier holds the asymmetric margin up | {numref}`fig-more-series`; simulated in {numref}`fig-outlier` |
# | | Scores of asymmetric CQR, in the UK and in Europe | {numref}`tab-variants`, {numref}`tab-sorting` |
# | | Asymmetric CQR by model, country, level and horizon | {numref}`fig-more-asymmetric` |
# | | Asymmetric CQR by target | {numref}`tab-more-asymmetric` |
# | | The three forms of CQR on one series | {numref}`fig-more-series` |
# | | Multiplicative CQR in training | {numref}`tab-variants` |
# | | Multiplicative CQR by model, and its dispersion by level | {numref}`tab-more-models`, {numref}`fig-more-dispersion` |
# | QSA | Three ways to define a spread | {numref}`fig-spreads` |
# | | Scores of the three flavours, with their parts | {numref}`tab-qsa-uk`, {numref}`fig-qsa-parts` |
# | | The parts of WIS by model | {numref}`tab-more-models` |
# | | The change by model, target, horizon and level | {numref}`fig-qsa-uk` |
# | | The same for people and for computer models apart, with its appendix | {numref}`fig-more-qsa` |
# | | Two series on which QSA overfits | {numref}`fig-more-series` |
# | Comparison | Every method's intervals for one series, with the weights | {numref}`fig-all-intervals` |
# | | Validation and training scores of all methods | {numref}`tab-methods-uk` |
# | | How large the largest weight is, and which method has it | {numref}`tab-largest-weight` |
# | | The change by model, target, horizon and level | {numref}`fig-methods-uk` |
#
# ### In the lesson
#
# The lesson plots each stage four times: one origin and all of them, on natural and log axes. Our figures have a tab for
# each.
#
# | Its section | What it shows | Here |
# |:--|:--|:--|
# | The models | The first rows of the samples and of the quantiles | {numref}`tab-samples`, {numref}`tab-quantiles` |
# | | The onsets | {numref}`fig-onsets` |
# | Unweighted | Members, mean and median, and their scores | {numref}`fig-unweighted`, {numref}`tab-unweighted` |
# | Filtered | The filtered ensembles, and their scores | {numref}`fig-unweighted`, {numref}`tab-unweighted` |
# | Weighted | Inverse WIS weights, as a table | {numref}`fig-inverse`, second tab |
# | | The weighted ensembles | {numref}`fig-inverse`, {numref}`fig-qra` |
# | | QRA's weights over time | {numref}`fig-qra`, first tab |
# | | Scores on the natural and the log scale | {numref}`fig-scores` |
#
# Two things differ. The lesson's table of inverse WIS weights lists each under the origin that was scored, and ours
# under the origin that uses it, 14 days later. And some versions of the lesson also fit a mixture of the samples by
# stacking. We do not regenerate that; its nearest relative here is the linear pool of {numref}`fig-pool`.
#
# ## The numbers
#
# The study printed two decimals, so its numbers must agree within 0.0051, or 0.02 where it used an iterative
# optimiser. The course's must agree within 0.00001. The study's numbers use its protocol, `one_step`, with half of
# the target dates for training.
#
# ### Numbers that differ
#
# There are two reasons for the differences in {numref}`tab-differ`.
#
# BFGS without bounds
# : The study's text describes L-BFGS-B with bounds, but its figures for symmetric and flexible QSA suggest BFGS without
#   them ({numref}`tab-settings`). We find the exact optimum between 0 and 5.
#
# Not a converged optimum
# : In the study's table, the ensemble scores worse in training than its best member, which an optimum cannot.
#   {doc}`Appendix C <appendix_solvers>` looks for the cause.
#
# Here we leave the quantiles unsorted, which comes nearer to these numbers, though the study's text says that it sorts. The
# chapters sort, so their results differ. Unsorted members score worse, asymmetric CQR above all, so the ensemble's training
# score here cannot be compared with the sorted members of chapter 4.

# %%
side_by_side(numbers[numbers.tolerance.isna()])

# %% [markdown] caption="tab-differ"
# UK numbers that are not expected to match, with the reason.

# %% [markdown]
# ### The study
#
# {numref}`tab-uk` and {numref}`tab-europe` hold the study's other numbers.

# %%
side_by_side(expected.query("dataset == 'uk'"))

# %% [markdown] caption="tab-uk"
# The study's other UK numbers.<study> All match.</study>

# %%
side_by_side(expected.query("dataset == 'hub'"))

# %% [markdown] caption="tab-europe"
# The study's European numbers.<study> All match.</study>

# %% [markdown]
# ### The course
#
# {numref}`tab-course` and {numref}`tab-course-log` hold the scores of the course's models and ensembles.

# %%
side_by_side(expected.query("dataset == 'course'"))

# %% [markdown] caption="tab-course"
# The course's scores on the natural scale.<study> All match.</study>

# %%
side_by_side(expected.query("dataset == 'course_log'"))

# %% [markdown] caption="tab-course-log"
# The course's scores on the log scale.<study> All match.</study>

# %% [markdown]
# ## The study's finer breakdowns
#
# The study's source, in its repository, has some charts and tables that the chapters pass over. They are regenerated
# here, on the validation set. {numref}`fig-more-series` has its single series.

# %%
study = {"cv_init_training": 0.5, "protocol": "one_step"}
updated = pf.collect_predictions(pf.update_predictions(uk, **study))
forms = pf.STUDY_METHODS[:3]
flavours = pf.STUDY_METHODS[3:]


def of(*methods):
    return updated[updated.method.isin(["original", *methods])]


def named(model):
    return model if is_real else book.example(uk, "model", "seabbs")


series = {
    "An outlier": (["cqr_asymmetric"], "seabbs", "Cases", 2, 0.05),
    "Forms of CQR": (forms, "epiforecasts-EpiExpert_direct", "Cases", 2, 0.2),
    "QSA too high": (flavours, "EuroCOVIDhub-baseline", "Cases", 3, 0.2),
    "QSA too narrow": (flavours, "EuroCOVIDhub-ensemble", "Deaths", 4, 0.01),
}
views = {}
for name, (methods, model, target, horizon, level) in series.items():
    unit = f"{target} per 100,000"
    chart = pf.plot_intervals(of(*methods), named(model), None, target, horizon, level, unit=unit)
    views[name] = chart.properties(title=f"{named(model)}, horizon {horizon}, {1 - 2 * level:.0%} interval")
book.Tabs(views)

# %% [markdown] caption="fig-more-series"
# Four UK series with which the study illustrates the weaknesses of its methods.

# %% [markdown]
# {numref}`fig-more-asymmetric` and {numref}`tab-more-asymmetric` break asymmetric CQR down. As in the study, the
# European quantiles are unsorted, and Poland appears only in the last tab.

# %%
europe = pf.collect_predictions(
    pf.update_predictions(book.load("hub", data), "cqr_asymmetric", sort_quantiles=False, **study)
)
rest = europe[europe.location != "PL"]
asymmetric = of("cqr_asymmetric")
grids = {
    "UK models": (asymmetric, ["model", "quantile"]),
    "UK horizons": (asymmetric, ["horizon", "quantile"]),
    "Country by level": (rest, ["location_name", "quantile"]),
    "Country by horizon": (rest, ["location_name", "horizon"]),
}
views = {name: pf.plot_eval(pf.eval_methods(rows, by, confidence=None)) for name, (rows, by) in grids.items()}
views["Countries"] = pf.plot_eval(pf.eval_methods(europe, "location_name"), heatmap=False)
book.Tabs(views)

# %% [markdown] caption="fig-more-asymmetric"
# The change in WIS from asymmetric CQR; below zero is better.

# %%
by_target = {
    name: book.scoreboard(rows, ["target_type", "method"]).wis
    for name, rows in {"WIS in the UK": asymmetric, "WIS in Europe": rest}.items()
}
pd.DataFrame(by_target)

# %% [markdown] caption="tab-more-asymmetric"
# WIS before and after asymmetric CQR, by target; Europe is without Poland.

# %% [markdown]
# {numref}`tab-more-models` has multiplicative CQR ({doc}`Appendix B <appendix_multiplicative>`) and QSA by model, and
# {numref}`fig-more-dispersion` shows which intervals the multiplicative form widens.

# %%
parts = ["wis", "dispersion", "overprediction", "underprediction"]
book.scoreboard(of("cqr_multiplicative", *flavours), ["model", "method"])[parts]

# %% [markdown] caption="tab-more-models"
# The parts of WIS for each UK model, before and after multiplicative CQR and QSA.

# %%
by_level = book.scoreboard(pf.score(of("cqr_multiplicative"), by_quantile=True), ["quantile", "method"])
by_level = by_level.reset_index().query("quantile < 0.5")
titles = {"quantile": "Lower level of the interval", "dispersion": "Dispersion"}
book.diagrams.lines(by_level.rename(columns=titles), *titles.values(), "method")

# %% [markdown] caption="fig-more-dispersion"
# Dispersion by level in the UK, before and after multiplicative CQR.<study> It widens the outer intervals.</study>

# %% tags=["check", "active-py"]
outer = by_level.query("quantile <= 0.1").pivot_table("dispersion", "quantile", "method")
assert (outer.cqr_multiplicative > outer.original).all()

# %% [markdown]
# {numref}`fig-more-qsa` sets the forecasts made by people beside those of the hub's two computer models.

# %%
qsa = of(*flavours)
computed = qsa.model.isin([named("EuroCOVIDhub-baseline"), named("EuroCOVIDhub-ensemble")])
qsa = qsa.assign(forecaster=computed.map({False: "People", True: "Models"}))
qsa = qsa.assign(forecasts=qsa.forecaster + ", " + qsa.target_type.str.lower())
grids = {
    "Target": ["forecaster", "target_type"],
    "Horizon": ["forecaster", "horizon"],
    "Target and horizon": ["forecasts", "horizon"],
    "Target and level": ["forecasts", "quantile"],
}
book.Tabs({name: pf.plot_eval(pf.eval_methods(qsa, by, confidence=None)) for name, by in grids.items()})

# %% [markdown] caption="fig-more-qsa"
# The change in WIS from QSA in the UK, by kind of forecaster; below zero is better.
