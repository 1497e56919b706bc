# %% [markdown]
# # Your own method
#
# You have an idea for improving forecasts. Would it have helped, on real hubs, with only what was known on the day? The
# {term}`benchmark` answers that for any method that you can write as one Python function. You need some pandas, the
# {term}`WIS` of {doc}`chapter 1 <01_data>`, and the package, which {doc}`../book/rerun` helps you install.
#
# In this chapter you will learn
#
# - how to write a method in ten lines, and check it on one round;
# - how to run it on the benchmark, with a limit on harm and without;
# - how to tell what its result shows, and what it does not.

# %% tags=["parameters"]
data = None  # "real" or "simulated"; None prefers real
share = 0.3  # how far our method moves a median towards the latest report
max_harm = 0.05  # the limit on harm

# %%
import numpy as np
import pandas as pd
import postforecasts as pf
from postforecasts import book

# %% tags=["remove-cell"]
book.show_charts_offline()

# %% [markdown]
# ## What a method gets
#
# A method is a function of three pandas tables. The package replays a season, and calls it once for each model and
# {term}`round`, in order of date.
#
# `forecasts`
# : The round's forecasts, with a row for each quantile. The columns are `model`, `location`, `target_type`, `horizon`,
#   `forecast_date`, `target_end_date`, `quantile` (the {term}`level`) and `prediction` (its value). There are no outcomes.
#
# `outcomes`
# : What had been reported by that day, with a row for each `location`, `target_type` and `target_end_date`, sorted in
#   that order. The value is in `true_value`. It covers the places that the model has forecast so far, and includes
#   earlier seasons. A later round may see a {term}`revision`.
#
# `past`
# : The model's earlier rounds, unadjusted. It has the columns of `forecasts`, and `true_value` as it stood that day, or
#   NaN where there was no report yet. In the first round it is empty.
#
# The function returns **one number for each row of `forecasts`**: a Series with that table's index, or an array in the
# order of its rows. So if you sort the rows, do not reset their index: your numbers would land on other forecasts. The
# package warns when that seems to have happened, but cannot always tell. The tables are copies, so you may change them, and
# none holds anything from after that day.
#
# ## Ten lines
#
# Here is our idea. Models often carry a trend too far, so we pull each forecast back towards the latest report $x$. If the
# forecast has the median $m$, every quantile $q$ moves by the same share $s$ of the gap:
#
# $$
# a = q + s\,(x - m) .
# $$ (eq-cautious)
#
# Take the quantiles $(90, 100, 110)$, a latest report of 80, and $s = 0.3$. The shift is $0.3 \cdot (80 - 100) = -6$, so we
# issue $(84, 94, 104)$. The width stays. The code does the same for all the forecasts of a round. Its `share` is $s$,
# which this chapter's parameters set to {{ share }}.


# %%
def cautious(forecasts, outcomes, past, share=share):
    series = ["location", "target_type"]
    latest = outcomes.groupby(series)["true_value"].last()
    rows = forecasts.join(latest, on=series)

    is_median = rows["quantile"] == 0.5
    rows["gap"] = (rows["true_value"] - rows["prediction"]).where(is_median)
    gap = rows.groupby([*series, "horizon"])["gap"].transform("first")
    return rows["prediction"] + share * gap.fillna(0)


# %% [markdown]
# The first three lines put the latest report beside each row. The next three find the gap on the median's row, and copy
# it to the forecast's other rows. `fillna(0)` leaves a forecast alone if its place has no report yet. Write
# `rows["quantile"]` with brackets, since `rows.quantile` is a pandas method.
#
# ## Try it on one round
#
# It is an ordinary function, so test it first on numbers whose answer you know.

# %%
place = {"location": "Here", "target_type": "Cases"}
three_rows = pd.DataFrame(
    {"quantile": [0.25, 0.5, 0.75], "prediction": [90, 100, 110]}
).assign(**place, horizon=1)
two_reports = pd.DataFrame({"true_value": [70, 80]}).assign(**place)

by_hand = cautious(three_rows, two_reports, past=None, share=0.3)
assert np.allclose(by_hand, [84, 94, 104])

# %% [markdown]
# Now for a real model. `pf.by_round` turns the function into a method, which goes wherever a name such as `"cqr"` does.
# With `versions`, it sees the outcomes {term}`as reported`. {numref}`fig-cautious-round` shows one of its rounds.

# %%
hub = "us_covid_2025_26"
versions = book.load_versions(hub, data)
forecasts = book.load(hub, data)
model = book.example(forecasts, "model", "CovidHub-ensemble")
one_model = forecasts[forecasts.model == model]

mine = pf.by_round(cautious)
updated = pf.update_predictions(
    one_model, [mine], versions=versions, lower_limit=0
)

# %% tags=["hide-input"]
moves = updated["cautious"].prediction - updated["original"].prediction
largest = updated["original"].iloc[moves.abs().argmax()]
day = largest.forecast_date


def in_that_place(rows):
    same_target = rows.target_type == largest.target_type
    return rows[same_target & (rows.location == largest.location)]


book.harm.one_round(
    {name: in_that_place(rows) for name, rows in updated.items()},
    day,
    in_that_place(pf.outcomes_as_of(versions, day)),
    unit=book.target_name(largest.target_type),
)

# %% [markdown] caption="fig-cautious-round"
# The largest move that `cautious` made to {{ model }}: the medians and 50% intervals for
# {{ book.place_name(hub, largest.location) }} on {{ day.strftime("%-d %B %Y") }}. Each is pulled towards the latest
# report.<study> Here that was a mistake: the report was two weeks old, and admissions kept rising.</study>

# %% tags=["check", "active-py"]
reports = in_that_place(pf.outcomes_as_of(versions, day))
assert (day - reports.target_end_date.max()).days == 14
shown = in_that_place(updated["original"]).query("forecast_date == @day")
assert (shown.true_value > shown.prediction)[shown["quantile"] == 0.5].all()
assert moves[largest.name] < 0

# %% [markdown]
# To look at real tables yourself, let a method keep what it gets. You can then call your function on any round, and step
# through it. {numref}`tab-one-round` shows the end of `outcomes` for the figure, whose folded code defines `day` and
# `in_that_place`.

# %%
rounds = {}


def keep(forecasts, outcomes, past):
    rounds[forecasts["forecast_date"].iloc[0]] = (forecasts, outcomes, past)
    return forecasts["prediction"]


pf.update_predictions(one_model, [pf.by_round(keep)], versions=versions)
forecasts, outcomes, past = rounds[day]
in_that_place(outcomes).tail(3).set_index("location")

# %% [markdown] caption="tab-one-round"
# The last three rows of `outcomes` for {{ book.place_name(hub, largest.location) }}. The function sees the hub's own
# codes for places and targets. The last value is $x$ in equation {eq}`eq-cautious`.

# %% tags=["remove-cell"]
issued = updated["cautious"].query("forecast_date == @day").prediction
direct = cautious(forecasts, outcomes, past).clip(lower=0)
assert np.allclose(np.sort(issued), np.sort(direct))
assert list(outcomes) == [*place, "target_end_date", "true_value"]
assert list(past) == [*forecasts, "true_value"] and set(forecasts) == {
    *["model", *place, "horizon", "forecast_date", "target_end_date"],
    *["quantile", "prediction"],
}

# %% [markdown]
# ## Run it on the benchmark
#
# One round proves nothing, and one model little. The benchmark has twelve seasons. Three are
# {term}`development seasons`, on which you may try as many ideas as you like. The other nine are {term}`test seasons`,
# and we leave them alone for now.
#
# `pf.run_benchmark` replays every model of the development seasons, sorts each adjusted forecast and clips it at zero, and
# scores it on the final outcomes. We enter our method twice: as it is, and under the {term}`limit on harm` of
# {doc}`chapter 9 <09_limit_on_harm>`. Three built-in methods run beside it. The first run fetches the data and scores
# those three, which takes a few minutes. Later runs take about half a minute.

# %%
limited = pf.configure(mine, name="cautious, limited", max_harm=max_harm)
result = pf.run_benchmark(
    [mine, limited], "development", seen="development", data=data
)
result.plot()

# %% [markdown] caption="fig-cautious-benchmark"
# Our method beside three built-in ones. Each dot is the {term}`ratio` of one model and target: its summed WIS after the
# method, over that before. The diamond is their geometric mean, with a 95% interval.<study> `cautious` helps some models
# and harms others, and the limit cuts the harm short.</study>

# %% [markdown]
# `result.ratios` holds the dots of {numref}`fig-cautious-benchmark`, with the columns `season`, `method`, `model`,
# `target_type` and `ratio`. If those are all that you want, `pf.benchmark([mine])` gives them without the rivals.
# `print(result)` shows each season's figures, and `result.summary` has them as a table. {numref}`tab-cautious` takes its
# rows for all three seasons together.

# %% tags=["hide-input"]
summary = result.summary.set_index(["season", "method"])
overall = summary.loc["All"].drop("original")
change = overall.select_dtypes("float") - 1
pd.DataFrame(
    {
        "Median model": change["median"].map(book.verdict),
        "Average model": change.ratio.map(book.verdict),
        "95% interval": list(
            map(book.verdict_interval, change.lower, change.upper)
        ),
        "Hubs' ensembles": change.ensemble.map(book.verdict),
        "Worst model": change.worst.map(book.verdict),
        "Seen": overall.seen,
    }
)

# %% [markdown] caption="tab-cautious"
# WIS against the unadjusted forecasts on the three development seasons, as geometric means over the seasons, but for the
# worst model. *Seen* says "design" if the method was designed with these seasons in view.

# %% tags=["remove-cell"]
free, held = change.loc["cautious"], change.loc["cautious, limited"]
medians = summary["median"].xs("cautious", level="method").drop("All") - 1

# %% [markdown] tags=["study"]
# With `cautious` the {term}`median model` is {{ free["median"]:verdict }}, on average over the seasons. It is
# {{ medians.respicast_2025_26:verdict }} on RespiCast, and {{ medians.flusight_2025_26:verdict }} on FluSight. The hubs'
# own ensembles, which matter most, are {{ free.ensemble:verdict }}, and the worst model is {{ free.worst:verdict }}.
#
# Under the limit, the worst is {{ held.worst:verdict }}, and the median model is {{ held["median"]:verdict }}. We did not
# change a line of the method for that. The limit holds for a season's total on the outcomes as they stood, so revisions
# can take a model past it. Here none did.

# %% tags=["check", "active-py"]
assert medians.respicast_2025_26 < 0 < medians.flusight_2025_26
assert held.worst <= max_harm < free.worst and free.ensemble > 0

# %% [markdown]
# ## Judge it honestly
#
# Ask three questions of any such result, and first of your own.
#
# **Could it be luck?** Read the interval, which {doc}`Appendix A <../book/appendix_intervals>` explains. With `cautious`
# the average model is {{ free.ratio:verdict }}, with a 95% interval of
# {{ book.verdict_interval(free.lower, free.upper) }}.<study> That includes zero, so we have not shown that it helps at
# all.</study>
#
# **Does it beat what exists?** Set it against the best rival, on the same forecasts and under the same limit. The
# summary's column `paired` does that for {term}`guarded`. Against it, the average model with our limited
# method is {{ held.paired:verdict }} ({{ book.verdict_interval(held.paired_lower, held.paired_upper) }}).<study> So
# `guarded` is still the better choice.</study> The {doc}`results page <../book/results>` has more rivals.
#
# **On which seasons was it chosen?** A replay keeps the *function* from looking ahead, but not its author. We took
# $s = 0.3$ as a first guess, but we knew these seasons well from the earlier chapters. Had we tried twenty shares and
# kept the best, part of its gain would be luck that will not come again (exercise 11.3). So we passed
# `seen="development"`, and {numref}`tab-cautious` says "design". Such a figure is optimistic.
#
# A figure is {term}`out of sample` only if the season played no part in the fit or in any choice. That is what the test
# seasons are for. Fix your method, write down what you expect, and run them **once**:
#
# ```python
# final = pf.run_benchmark([mine, limited], "test", seen="development")
# print(final)
# ```
#
# Report whatever comes out. If you then change the method, those seasons have become development seasons for it, and you
# must say so. This chapter does not run them, so that you can still test a variant of `cautious` there.

# %% tags=["check", "active-py"]
assert free.lower < 0 < free.upper and held.paired_lower > 0
assert overall.seen["cautious"] == "design"

# %% [markdown]
# ## From the command line
#
# Save the function in a file `mine.py`, with any imports that it needs, and with `share=0.3` as its default. The
# commands take it as `FILE.py:NAME`.
#
# ```bash
# # Develop: one season for a quick look, then all three of 2025-26
# postforecasts benchmark mine.py:cautious --season us_covid_2025_26
# postforecasts benchmark mine.py:cautious
# postforecasts benchmark mine.py:cautious --max-harm 0.05
#
# # Test the fixed method: nine seasons, without the limit and with it
# postforecasts benchmark mine.py:cautious --season test \
#     --seen development --report free.html
# postforecasts benchmark mine.py:cautious --season test \
#     --seen development --max-harm 0.05 --report limited.html
#
# # Use it on your own hub, as in chapter 7
# postforecasts compare my-hub --method mine.py:cautious
# postforecasts adjust my-hub --model my-model --out adjusted \
#     --method mine.py:cautious --max-harm 0.05
# ```
#
# While you look for mistakes, `--data simulated` runs on small made-up hubs, and uses up no real season. Hubs differ, so
# assume little: some ask for 23 levels and some for 7, some include {term}`nowcasts <nowcast>`, and outcomes may be
# counts or rates. If your function fails, the error names the model and the round, and shows your own traceback.
#
# ## What to remember
#
# - A method is a function of `forecasts`, `outcomes` and `past` that returns a number for each row of `forecasts`.
# - Check it by hand, then on one round, and then on the development seasons.
# - Give the median model, the worst model and an interval, and compare with `guarded` under the same limit.
# - Say on which seasons you chose it. The test seasons give a fair answer only once.
#
# ## Exercises
#
# :::{admonition} Exercise 11.1
# Write a method that adds to each forecast the model's mean past error in that place: the outcome minus the median. Run it
# on `one_model`. If you forget the first round, what happens?
# :::


# %% tags=["solution"]
def mean_error(forecasts, past):
    series = ["location", "target_type"]
    medians = past[past["quantile"] == 0.5]
    errors = medians.assign(error=medians["true_value"] - medians["prediction"])
    means = errors.groupby(series)["error"].mean()
    return forecasts.join(means, on=series)["error"]


def careless(forecasts, outcomes, past):
    return forecasts["prediction"] + mean_error(forecasts, past)


def unbiased(forecasts, outcomes, past):
    return forecasts["prediction"] + mean_error(forecasts, past).fillna(0)


try:
    pf.update_predictions(one_model, pf.by_round(careless), versions=versions)
except pf.MethodError as error:
    print(error)

tried = pf.update_predictions(
    one_model, pf.by_round(unbiased), versions=versions, lower_limit=0
)
bias_change = pf.eval_methods(tried).relative_change.item()

# %% [markdown] tags=["solution"]
# In the first round `past` is empty, so the mean error is NaN, and the package refuses it. With `fillna(0)` the method
# runs, and the model's WIS is {{ bias_change:verdict }}.<study> So a plausible idea can do great harm, which is why
# we test it.</study>

# %% tags=["check", "active-py"]
assert bias_change > 0.1

# %% [markdown]
# :::{admonition} Exercise 11.2
# Is the latest report, which `cautious` trusts, the final outcome? Use `rounds` to compare the two.
# :::

# %% tags=["solution"]
series = ["location", "target_type"]
key = [*series, "target_end_date"]
latest = pd.concat(
    seen.groupby(series).tail(1) for _, seen, _ in rounds.values()
)
final = one_model.drop_duplicates(key)[[*key, "true_value"]].dropna()
both = latest.merge(final, on=key, suffixes=("_then", "_final"))
reported = both.true_value_then.sum() / both.true_value_final.sum()
print(f"The latest reports add up to {reported:.0%} of the final outcomes.")

# %% [markdown] tags=["solution"]
# A first report is often incomplete, as {doc}`chapter 8 <08_todays_hubs>` shows. `cautious` then pulls forecasts towards a
# number that is too low. A better method would remember how earlier reports were revised, and correct the latest one.

# %% tags=["check", "active-py"]
assert reported < 0.98

# %% [markdown]
# :::{admonition} Exercise 11.3
# Twenty variants of a method are all useless: each has a true ratio of 1. In one season, luck moves each measured ratio
# by a normal error with a standard deviation of 0.02, independently. How good does the best one look on average? How does
# it do in the next season?
# :::

# %% tags=["solution"]
rng = np.random.default_rng(0)
chosen_on, tested_on = rng.normal(1, 0.02, size=(2, 10_000, 20))
best = chosen_on.argmin(axis=1)
looks = chosen_on.min(axis=1).mean()
does = tested_on[np.arange(len(best)), best].mean()
print(f"It looks like {looks:.3f}, and then scores {does:.3f}.")

# %% [markdown] tags=["solution"]
# It looks {{ looks - 1:verdict }}, and then gains nothing. Real variants are alike, so their luck is shared and the effect
# is smaller. But it always flatters the one that you chose.

# %% tags=["check", "active-py"]
assert looks < 0.97 and abs(does - 1) < 0.001

# %% [markdown]
# ## A course project
#
# This is meant for one or two students, and about twenty hours. Teachers may hand it out as it stands, or change it.
#
# :::{admonition} Project: improve the hubs' forecasts, and find out whether you did
# 1. **Find a fault** that forecasts share on the development seasons, and show it in one chart. You might look at late
#    reports, at intervals that are too narrow while an epidemic grows, or at what neighbouring places reveal.
# 2. **Write a method** against that fault, in one file of at most 100 lines. It may use only its three tables and
#    constants that you chose on the development seasons. Test it on an example that you worked by hand.
# 3. **Develop it** with `postforecasts benchmark`. Keep a list of every variant that you run, with its result.
# 4. **Hand in the file before you test it**, with the ratio that you expect for the median model on the test seasons.
# 5. **Test it once**, with `--season test --seen development`, both with `--max-harm 0.05` and without. Keep the two
#    pages that `--report` writes.
# 6. **Report** in at most four pages: the fault, the method, what you tried, and the test beside `auto`, `pretrained`
#    and `guarded`. Explain your worst model. End with your advice to a hub: should it use your method?
#
# To look into a season, `pf.load_current_hub("flusight_2025_26")` gives its forecasts, and `pf.load_current_versions`
# its reports. `--by model` lists the name of each season and model, and `pf.plot_rounds` shows which rounds a result of
# `pf.update_predictions` lost.
# :::
#
# :::{admonition} Marking scheme, out of 100
# No mark depends on beating `guarded`. A method that fails, and is tested and explained well, can earn full marks.
#
# - **The idea, 15.** A chart shows the fault (10). The method follows from it (5).
# - **The code, 20.** It runs on all twelve seasons, first rounds included (10). It matches the example by hand (5). It is
#   easy to read (5).
# - **A fair test, 25.** The tested file is the one handed in (10). Every variant is listed (10). The report says which
#   seasons shaped the method (5).
# - **The results, 25.** Median model, worst model and coverage, by season, with the limit and without (10). The paired
#   difference from `guarded`, with its interval read correctly (10). The expected result beside the real one (5).
# - **Judgement, 15.** The worst model is traced to its rounds and explained (10). The advice claims no more than the
#   results show (5).
#
# A method that reads outcomes from anywhere but its three tables earns nothing for the test or the results. Neither does one
# that was changed after the test, unless the report says so and gives the first result too.
# :::
#
# To mark a project, read the file first, since the benchmark runs it with your rights and cannot stop it from opening the
# data. Then rerun step 5. The results should match the student's, if any random numbers have a fixed seed.
