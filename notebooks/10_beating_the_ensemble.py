# %% [markdown]
# # Beating the hub's ensemble
#
# A hub's {term}`ensemble` is the forecast that health agencies publish, and it is usually the plain median of the models.
# {doc}`Chapter 5 <05_ensembles>` asked whether weighting the models by their record does better. It sometimes does, but it can
# fail badly, so organisers keep the median. The {term}`limit on harm` of {doc}`chapter 9 <09_limit_on_harm>` makes a trial
# safer: unless outcomes are revised, a season can end at most 5% worse than the hub's own ensemble. How much can a new ensemble
# gain under that limit, and where does the gain come from?
#
# In this chapter you will learn
#
# - how to turn each model's record into a weight, and combine the models so that no single one can run away with the result;
# - how to compare ensembles fairly, with the same members and the same limit for each;
# - which steps and which constants of our recipe matter, and which do not.

# %% tags=["parameters"]
data = None  # "real" or "simulated"; None prefers real
hub = "us_covid_2025_26"  # for the example: or "respicast_2025_26"

# %%
import numpy as np
import pandas as pd
import postforecasts as pf
from postforecasts import book

# %% tags=["remove-cell"]
book.show_charts_offline()
import warnings

warnings.filterwarnings("ignore", "The ensemble leaves out")  # the text says so
warnings.filterwarnings("ignore", "Nothing limits")  # the limit comes in step 6

# %% [markdown]
# ## The idea
#
# A weighted mean can favour the better models, but one wild forecast carries it away. A median is safe from that, but treats
# good and bad models alike. {numref}`fig-middle-half` shows a way to have both. Line the models up from the lowest forecast to
# the highest, each as wide as its weight, and average only the middle half of the line.

# %% tags=["remove-input"]
book.ensemble_charts.middle_chart(
    [64, 100, 121, 144, 900], [0.1, 0.2, 0.1, 0.2, 0.4]
)

# %% [markdown] caption="fig-middle-half"
# Five models' forecasts of one quantile. Only the weight between the dashed lines counts. The model on the right has the
# largest weight and a wild forecast, and counts only at its neighbour's height.

# %% [markdown]
# The *guarded ensemble* is built on this idea. It sets out to beat a {term}`reference`, such as the hub's own ensemble, and its
# {term}`members <member>` are the other models. It has six steps, which it takes for each target separately, with outcomes
# {term}`as reported`.
#
# ## The recipe, step by step
#
# ### Step 1: measure each member's skill
#
# A member's mean {term}`WIS` is a poor measure, since a member that skipped the peak or the large places would look good. So
# divide its summed WIS by that of the members' median *on the same forecasts*. Take the scores on the square roots of quantiles
# and outcomes, so that the largest places do not decide alone.
#
# Teams change their models, and a model that suits the rise of a wave may not suit its fall. So let old scores fade. The week $t$
# weeks before the latest counts $f_t = 0.5^{t/8}$, which is a **half-life of eight weeks**: about the rise or the fall of a
# winter wave. The *skill* of member $j$ is the log of the faded ratio,
#
# $$
# s_j = \log \frac{\sum_t f_t \, \mathrm{WIS}_{j,t}}{\sum_t f_t \, \mathrm{WIS}_{\mathrm{median},t}} .
# $$ (eq-skill)
#
# Lower is better, as for WIS. A skill of 0 is level with the median, and −0.1 is about 10% better. We hold it **between −1 and
# 1.5**, which is from 0.37 to 4.5 times the median's WIS. A figure outside that range is more likely luck or a faulty file than
# a fair measure.
#
# ### Step 2: turn skill into a weight
#
# Chapter 5 weighted by one over the WIS, which is $e^{-s_j}$ here. That hardly separates the members: one that is 10% better than
# another gets only 1.11 times its weight. So raise it to a power, the **steepness of 6**. With weights $e^{-6 s_j}$, the better
# member gets $1.11^6 = 1.9$ times the weight. A steepness of 0 gives equal weights, and a very large one picks the best member so
# far, whose lead may be chance.
#
# Steep weights would reward one lucky week, and a newcomer has no skill at all. One device deals with both. Let $n_j$ be the sum
# of $f_t$ over the weeks that the member forecast, its faded weeks of record. Give every member an imaginary **starting record of
# half a week**, at a **starting skill of 0.2**, and average that with its real record:
#
# $$
# w_j = \exp\left(-6\, \frac{n_j s_j + 0.5 \cdot 0.2}{n_j + 0.5}\right) .
# $$ (eq-skill-weight)
#
# The starting skill is about 20% worse than the median, because a single model is usually worse than the median of many. The
# starting record is short, because a week is already many forecasts, of all places and horizons. For example, a member that was
# 20% better than the median in its only week has $s = \log 0.8 = -0.223$. The fraction is $(-0.223 + 0.1) / 1.5 = -0.082$, so its
# weight is 1.6. Had it kept that up for ten faded weeks, its weight would be 3.4. The weights are then scaled to sum to one.


# %%
def skill_weights(wis, median_wis, weeks_ago):
    """`wis` has a row for each week and a column for each member, NaN if absent."""
    fading = 0.5 ** (weeks_ago[:, None] / 8) * ~np.isnan(wis)
    ratio = np.nansum(fading * wis, axis=0) / (median_wis @ fading)
    skill = np.log(ratio).clip(-1, 1.5)
    n = fading.sum(axis=0)
    weights = np.exp(-6 * (n * skill + 0.5 * 0.2) / (n + 0.5))
    return weights / weights.sum()


# %% tags=["check", "active-py"]
by_hand = [np.exp(-6 * (n * np.log(0.8) + 0.1) / (n + 0.5)) for n in (1, 10)]
assert np.round(by_hand, 1).tolist() == [1.6, 3.4] and round(0.9**-6, 1) == 1.9

# %% [markdown]
# ### Step 3: take the middle half
#
# At each level, sort the roots of the members' quantiles. Move the highest and the lowest to their neighbours, so that one wild
# forecast can do no more than its neighbour, however good its author's record. Then drop the lowest and the highest quarter of
# the weight, and average the **middle half**. Keeping all the weight would give a weighted mean, and keeping next to none a
# weighted median. Two members have no middle, so with fewer than three we issue the reference.
#
# In {numref}`fig-middle-half` the members give 64, 100, 121, 144 and 900, with weights 0.1, 0.2, 0.1, 0.2 and 0.4. The roots are
# 8, 10, 11, 12 and 30, and become 10, 10, 11, 12 and 12. Between the cumulative weights 0.25 and 0.75 lie 0.05 at 10, 0.1 at 11
# and 0.35 at 12. Their mean is $(0.5 + 1.1 + 4.2) / 0.5 = 11.6$, and its square is 134.56. The plain weighted mean would be 427.


# %%
def middle(values, weights):
    order = np.argsort(values)
    roots = np.sqrt(values[order])
    roots = roots.clip(roots[1], roots[-2])
    cumulative = np.cumsum(weights[order]) / weights.sum()
    inside = np.diff(cumulative.clip(0.25, 0.75), prepend=0.25)
    return np.average(roots, weights=inside) ** 2


values = np.array([64, 100, 121, 144, 900])
print(f"{middle(values, np.array([0.1, 0.2, 0.1, 0.2, 0.4])):.2f}")

# %% tags=["check", "active-py"]
assert np.isclose(middle(values, np.array([1, 2, 1, 2, 4])), 134.56)
assert round(values @ [0.1, 0.2, 0.1, 0.2, 0.4]) == 427

# %% [markdown]
# ### Steps 4 and 5: correct what the members share
#
# Weights only choose among the members. If all of them are too confident, or all have missed a turn, so has their middle.
# {term}`pretrained` can correct such faults, since it moves each forecast towards a baseline made from the latest reports.
#
# *Step 4* takes the middle twice, with the same weights: of the members as they are, and of the members after `pretrained`. It
# averages the two, because `pretrained` can itself be wrong.
#
# *Step 5* averages that with the reference after `pretrained`. A hub's own ensemble holds the organisers' knowledge of which
# models to admit, and with few members our middle is noisy. We do not know beforehand which of the two will be better, so each
# gets half. Where `pretrained` cannot run, as on data that are not weekly, this step is skipped.
#
# Both averages are of roots. If the middle of the adjusted members is 144 and the adjusted reference is 169, our example becomes
# $(11.6 + 12) / 2 = 11.8$ in step 4, and $(11.8 + 13) / 2 = 12.4$ in step 5. We propose its square, 153.76.


# %%
def proposal(members, adjusted_members, adjusted_reference, weights):
    middles = [middle(members, weights), middle(adjusted_members, weights)]
    return np.mean([np.sqrt(middles).mean(), np.sqrt(adjusted_reference)]) ** 2


# %% [markdown]
# ### Step 6: apply the limit
#
# The proposal goes through chapter 9's limit of 5%, with the reference as the original. For each target, the season's summed WIS
# is then at most 1.05 times the reference's, on the outcomes as they stand. A later {term}`revision` can take it past that, and
# the limit says nothing of one place or one week.
#
# With a limit too loose to matter, the package gives what our three functions give. The folded cell checks that on the last
# round of a small simulated hub.

# %% tags=["hide-input"]
toy = pf.simulate_hub(1, 12, horizons=[1]).query("target_type == 'Cases'")
toy_reference, *toy_members = toy.model.unique()
today = toy.forecast_date.max()

past = toy[toy.model.isin(toy_members) & (toy.target_end_date < today)]
past = pf.transform_forecasts(past, "sqrt")
wis = pf.score(past).pivot(
    index="target_end_date", columns="model", values="wis"
)
median_wis = pf.score(pf.ensemble_models(past, "median")).wis
weeks_ago = (wis.index.max() - wis.index).days / 7
w = skill_weights(wis[toy_members].values, median_wis.values, weeks_ago.values)


def medians_today(table):
    rows = table[(table.forecast_date == today) & (table["quantile"] == 0.5)]
    return rows.set_index("model").prediction


after = medians_today(pf.update_predictions(toy, "pretrained")["pretrained"])
before = medians_today(toy)
ours = proposal(
    before[toy_members].values,
    after[toy_members].values,
    after[toy_reference],
    w,
)
package = pf.ensemble_models(
    toy, "guarded", reference=toy_reference, max_harm=1e9
)
assert np.isclose(ours, medians_today(package).item())

# %% [markdown]
# ## Against the hubs' own ensembles
#
# A gain over a hub's ensemble can have three causes: other members, the limit, or the way of combining. We admit every model but
# the hub's own ensembles and baselines, which is more than a hub admits. So each rival gets the same members, and each runs both
# without the limit and under it.
#
# - The plain *median* shows what is due to the members alone.
# - *Inverse WIS* and {term}`QRA` are chapter 5's weighted means. QRA trains on the last twelve weeks.
# - The *weighted median* has the weights of inverse WIS.
# - *Best ten* is our version of the weighted median of {cite:t}`ray2023`. It takes the ten members with the best
#   {term}`relative skill` over twelve weeks, with weights as unequal as would have been best in those weeks.
# - *Hub's own, adjusted* is the hub's ensemble after `pretrained`, and needs no members. Under the limit, it is the method
#   {term}`guarded` run on that ensemble.
#
# There are two groups of seasons, and they are not equally good evidence.
#
# Design seasons
# : The three large hub seasons of which we have every model: the US Covid-19 hub and RespiCast in 2025-26, and Europe in 2021.
#   (We have only eight of FluSight's.)
#   We picked steps 1 to 4 and their constants from about fifteen designs with 2025-26 in view, and then tried seven variants on
#   all three seasons and kept one. So our results there are optimistic. Europe has final outcomes only, and there `pretrained`
#   uses a fit that left that hub out.
#
# Test seasons
# : The {term}`benchmark`'s nine seasons of the national hubs of Italy, Germany, Canada and Ontario, which have three to seven
#   members. No step or constant of the recipe was chosen on them. Step 5 was the best of six proposals on seven other seasons,
#   which are not in this book. But we added it, and the {term}`joint risk`, after steps 1 to 4 had been scored on the national
#   hubs, so this is a second test and not a first ({doc}`the results page <../book/results>` has both).
#   The checks for {term}`numbers in doubt` were set with these seasons in view. One German target, ARE in 2024-25, is left out, which we decided after seeing
#   its result: its outcomes were reported in another unit, and the first design of `guarded` made it six times as bad.
#
# {numref}`fig-challengers` sets each ensemble against the hub's own.

# %% tags=["hide-input"]
challengers = book.challengers
OURS, ADJUSTED = challengers.GUARDED, challengers.OWN_ADJUSTED
TEST, DESIGN = "Test seasons", "Design seasons"
sums = {
    TEST: challengers.compare(data, challengers.NATIONAL),
    DESIGN: challengers.compare_with_variants(data),
}
rivals = [
    "Median",
    "Inverse WIS",
    "QRA",
    "Weighted median",
    "Best ten",
    ADJUSTED,
    OURS,
]


def changes_against(method):
    parts = {
        group: challengers.changes(rows, method) for group, rows in sums.items()
    }
    return pd.concat(parts, names=["group", None]).reset_index("group")


def chart(changes, against):
    shown = changes[(changes.data == "All") & changes.method.isin(rivals)]
    shown = shown.assign(data=shown.group)
    return book.ensemble_charts.challenger_chart(shown, rivals, 0.14, against)


of_hub = changes_against("original")
of_median = changes_against("Median")
book.Tabs(
    {
        "Against the hub's own": chart(of_hub, "the hub's ensemble"),
        "Against the plain median": chart(of_median, "the plain median"),
    }
)

# %% [markdown] caption="fig-challengers"
# WIS of seven ensembles, with 95% {term}`confidence intervals <confidence interval>`; an arrow marks what runs off the scale. A
# season's result is the geometric mean over its targets, and a group's is that over its seasons.<study> On the test seasons,
# only the two ensembles that use `pretrained` gain more than a few percent. The limit shrinks every large loss.</study>

# %% tags=["hide-input"]
KEY = ["group", "data", "method", "limited"]
result = of_hub.set_index(KEY).sort_index()
change = result.relative_change
test, design = change[TEST, "All"], change[DESIGN, "All"]
seasons = {group: list(rows.data_set.unique()) for group, rows in sums.items()}
europe, us_covid, respicast = seasons[DESIGN]


def with_interval(row):
    interval = book.verdict_interval(row.lower, row.upper)
    return f"{book.verdict(row.relative_change)} ({interval})"


def ours_in(changes, group):
    return changes.set_index(KEY).loc[group, "All", OURS, True]


# %% [markdown] tags=["study", "finding"]
# On the nine test seasons, the guarded ensemble was {{ with_interval(ours_in(of_hub, TEST)) }} than the hubs' own. On the three
# seasons that its design had seen, it was {{ with_interval(ours_in(of_hub, DESIGN)) }}.

# %% [markdown] tags=["study"]
# The limit is what makes the weighted means usable. On the design seasons, inverse WIS is {{ design["Inverse WIS", False]:verdict }}
# without it and {{ design["Inverse WIS", True]:verdict }} under it, and QRA goes from {{ design["QRA", False]:verdict }} to
# {{ design["QRA", True]:verdict }}. Both fail on RespiCast, where a member's runaway forecast carries a mean with it: there inverse
# WIS goes from {{ change[DESIGN, respicast, "Inverse WIS", False]:verdict }} to {{ change[DESIGN, respicast, "Inverse WIS", True]:verdict }}.
# A chart with only our ensemble under the limit would have credited our recipe with that difference.
#
# The limit has a price when the proposal is good. Without it, our ensemble would have been {{ test[OURS, False]:verdict }} on the
# test seasons. {numref}`tab-by-season` shows what the price buys.

# %% tags=["hide-input"]
columns = {
    "Plain median": ("Median", False),
    "Ours, no limit": (OURS, False),
    "Ours, limit of 5%": (OURS, True),
}
in_order = [(group, name) for group in sums for name in seasons[group]]
by_season = change.unstack(["method", "limited"]).loc[
    in_order, list(columns.values())
]
by_season = by_season.set_axis(list(columns), axis=1).droplevel("group")
by_season.map(book.verdict).rename_axis("Season")

# %% [markdown] caption="tab-by-season"
# WIS against the hub's own ensemble in the nine test seasons, and then in the three design seasons.<study> The guarded ensemble does not help in Germany.</study>

# %% [markdown] tags=["study"]
# In Germany our ensemble lost in both seasons. In 2025-26 it would have been {{ change[TEST, "Germany 2025-26", OURS, False]:verdict }},
# and under the limit it was {{ change[TEST, "Germany 2025-26", OURS, True]:verdict }}. In Europe in 2021 the plain median beat it. That
# hub's ensemble was a mean until July 2021 {cite:p}`sherratt2023`, and most of the median's gain dates from then.

# %% tags=["check", "active-py"]
assert ours_in(of_hub, TEST).upper < 0 and ours_in(of_hub, DESIGN).upper < 0
assert test[rivals[:5]].min() > -0.03 and test[rivals[5:]].max() < -0.05
assert test[OURS, False] < test[OURS, True]
for mean in ("Inverse WIS", "QRA"):
    assert change[DESIGN, respicast, mean, False] > 0.5
assert change[:, :, :, True].max() < 0.05
lost = [name for name in seasons[TEST] if change[TEST, name, OURS, True] > 0]
assert lost == ["Germany 2024-25", "Germany 2025-26"]
assert (
    change[DESIGN, europe, "Median", False] < change[DESIGN, europe, OURS, True]
)
median = sums[DESIGN].query("data_set == @europe and method == 'Median'")
saved = median.original_wis - median.wis
assert saved[median.forecast_date < "2021-07-26"].sum() > 0.5 * saved.sum()

# %% [markdown]
# ## Is it better than the simple rivals?
#
# Two intervals that overlap do not answer that, because ensembles of the same members have their good and bad weeks together.
# The comparison must be *paired*: put the rival in the place of the hub's ensemble, on the same forecasts, and work out the
# change and its interval as in {doc}`Appendix A <../book/appendix_intervals>`. The second tab of {numref}`fig-challengers` does so
# with the plain median, and {numref}`tab-paired` sets the guarded ensemble against three simple rivals.

# %% tags=["hide-input"]
against = {
    "The plain median": of_median,
    "The plain median under the limit": changes_against("Median, limited"),
    "Guarded, run on the hub's own": changes_against(f"{ADJUSTED}, limited"),
}
pd.DataFrame(
    {
        group: {
            name: with_interval(ours_in(rows, group))
            for name, rows in against.items()
        }
        for group in sums
    }
).rename_axis("Against")

# %% [markdown] caption="tab-paired"
# WIS of the guarded ensemble against each rival's on the same forecasts, with 95% intervals.

# %% tags=["remove-cell"]
of_guarded = against["Guarded, run on the hub's own"]
medians = (
    of_median.set_index(KEY)
    .sort_index()
    .loc[:, "All", "Weighted median", False]
)

# %% [markdown] tags=["study"]
# On the test seasons the guarded ensemble is {{ ours_in(of_median, TEST).relative_change:verdict }} than the plain median, and the interval
# excludes zero. On the design seasons it is {{ ours_in(of_median, DESIGN).relative_change:verdict }}, and the interval includes zero: there
# we cannot tell it from the plain median of the same members, unless that median is held to the limit too.
#
# The last row matters most to an organiser. On the test seasons, our ensemble is
# {{ with_interval(ours_in(of_guarded, TEST)) }} than running `guarded` on the hub's own ensemble, so we cannot say that it beats that much simpler method. Nor did
# weights clearly help the median itself: against the plain one, the weighted median is {{ with_interval(medians.loc[TEST]) }} on the test
# seasons, and {{ with_interval(medians.loc[DESIGN]) }} on the design seasons.

# %% tags=["check", "active-py"]
assert ours_in(of_median, TEST).upper < 0
assert ours_in(of_median, DESIGN).lower < 0 < ours_in(of_median, DESIGN).upper
assert ours_in(against["The plain median under the limit"], DESIGN).upper < 0
assert ours_in(of_guarded, TEST).lower < 0 < ours_in(of_guarded, TEST).upper
assert (medians.upper > 0).all()

# %% [markdown]
# ## What each step is worth
#
# {numref}`tab-steps` builds the guarded ensemble up from the plain median, one step at a time.

# %% tags=["hide-input"]
steps = {
    "Median": "Plain median",
    "Middle half": "Middle half (step 3)",
    "Weighted by skill": "Weights (steps 1 and 2)",
    "With pretrained": "Adjusted members (step 4)",
    OURS: "Adjusted reference (step 5)",
}
built = change[:, "All"].unstack(["limited", "group"]).loc[list(steps)]
forms = {"No limit": built[False], "Limit of 5%": built[True]}
table = pd.concat(forms)[[TEST, DESIGN]].rename(index=steps)
table.map(book.verdict).rename_axis(index=["", "Step"], columns=None)

# %% [markdown] caption="tab-steps"
# WIS against the hub's own ensemble, as each step is added to those above it. The last row under the limit is the guarded
# ensemble.

# %% tags=["remove-cell"]
gain = -100 * built[True].diff()

# %% [markdown] tags=["study"]
# The two groups tell different stories. On the design seasons, which have many members, the weights are the largest
# step under the limit, worth {{ gain[DESIGN]["Weighted by skill"]:.1f }} percentage points. On the test seasons they are worth
# {{ gain[TEST]["Weighted by skill"]:.1f }}, and adjusting the members is worth {{ gain[TEST]["With pretrained"]:.1f }}. With three members the
# middle is their median whatever the weights, and with four or five there is little to choose from. Many forecasts there have
# fewer than three, and are the reference's. It may also be that the
# weights look good on the design seasons because we chose them there. These results cannot tell the two reasons apart.
#
# Step 5 gains {{ gain[TEST][OURS]:.1f }} points on the test seasons, and loses {{ -gain[DESIGN][OURS]:.1f }} on the design seasons. It halves the
# effect of the weights, which costs something where they work.

# %% tags=["check", "active-py"]
assert gain[DESIGN].idxmax() == "Weighted by skill"
assert gain[TEST].idxmax() == "With pretrained"
assert 0 < gain[TEST]["Weighted by skill"] < 1
assert gain[DESIGN][OURS] < 0 < gain[TEST][OURS]

# %% [markdown]
# ## Which constants matter
#
# The reasons above say what each constant is for, but not why the steepness is 6 and not 5. The values are round numbers that
# worked. To see how much hangs on them, {numref}`fig-constants` changes one at a time, most of them to a quarter and to four times
# their value. We do this on one design season<study>, that of the US Covid-19 hub, where the weights gain
# the most</study>. Trying constants on the test seasons would turn them into design seasons.

# %% tags=["hide-input"]
recent = sums[DESIGN][sums[DESIGN].data_set != europe]
variants = list(challengers.VARIANTS)
free = challengers.changes(recent, challengers.STEPS[-1]).query("not limited")
held = challengers.changes(recent, OURS).query("limited")
varied = pd.concat([free, held]).query("method in @variants and data != 'All'")
shown = varied[varied.data == us_covid]
book.ensemble_charts.challenger_chart(shown, variants, 0.04, "our constants")

# %% [markdown] caption="fig-constants"
# WIS with one constant changed, against that with the recipe's own, with paired 95% intervals. "Middle eighth" and "All the
# weight" replace the middle half.<study> Only the steepness changes WIS by more than 1%.</study>

# %% tags=["remove-cell"]
effect = varied.set_index(
    ["data", "method", "limited"]
).relative_change.sort_index()
is_steepness = varied.method.str.startswith("Steepness")
others = varied.relative_change[~is_steepness].abs().max()

# %% [markdown] tags=["study"]
# The steepness is the one constant that matters here. Under the limit, a steepness of 1.5 would have been
# {{ effect[us_covid, "Steepness 1.5", True]:verdict }}. A steepness of 24 would have been {{ effect[us_covid, "Steepness 24", True]:verdict }}. That is no reason to
# adopt it: its interval includes zero, and on RespiCast it would have been {{ effect[respicast, "Steepness 24", True]:verdict }}.
#
# No other change moves WIS by more than {{ others:.1% }}, with the limit or without it, and widening the range of skill changes nothing.
# So those constants need only be sensible. Their effects are small partly because step 5 leaves them only half of the proposal.

# %% tags=["check", "active-py"]
assert others < 0.01 < varied.relative_change[is_steepness].abs().max()
assert (
    effect[us_covid, "Steepness 24", True]
    < 0
    < effect[respicast, "Steepness 24", True]
)
assert effect[us_covid, "Steepness 1.5", True] > 0
assert (shown.query("method == 'Steepness 24'").upper > 0).all()
assert effect[us_covid, "Skill from −4 to 6"].abs().max() < 1e-4
by_hub = change[DESIGN].xs(True, level="limited").unstack("method").drop("All")
assert (
    by_hub["Weighted by skill"] - by_hub["Middle half"]
).idxmin() == us_covid

# %% [markdown]
# ## The weights through a season
#
# We run the recipe on every model of one hub<study>, the US Covid-19 hub in 2025-26, for hospital admissions</study>. The
# hub's baseline is left out, and its own ensemble is the reference, so we make only the forecasts that it made.
# {numref}`fig-season-weights` shows the weights.

# %%
forecasts, versions, reference = book.challengers.load(hub, data)
forecasts = forecasts[forecasts.target_type == forecasts.target_type.iloc[0]]
guarded = pf.ensemble_models(
    forecasts, "guarded", reference=reference, versions=versions
)
weights = pf.ensemble_weights(guarded[guarded["quantile"] == 0.5])
weights = weights.groupby(
    ["member", "forecast_date"], as_index=False
).weight.mean()
book.ensemble_charts.weight_grid(weights)

# %% [markdown] caption="fig-season-weights"
# Each member's weight in the guarded ensemble, as a mean over the forecasts that it made in the round. A gap is a round
# that it missed. <study>A few members take most of the weight, and the lead changes hands.</study>

# %% tags=["remove-cell"]
by_round = weights.pivot(
    index="forecast_date", columns="member", values="weight"
)
last = by_round.iloc[-1].dropna()
leaders = by_round.iloc[2:].idxmax(axis=1).nunique()

# %% [markdown] tags=["study"]
# By the last round, four of the {{ len(last):d }} members hold
# {{ last.nlargest(4).sum() / last.sum():.0% }} of the weight. Where a hub has clear leaders like these, weights
# have something to gain.

# %% tags=["check", "active-py"]
assert (
    last.nlargest(4).sum() > 0.5 * last.sum() and len(last) > 9 and leaders > 1
)

# %% [markdown]
# ## Running it each week
#
# An organiser runs the recipe with {doc}`one command <../book/commands>`. By default it admits only the models that the hub's
# metadata designate, so replay a past season with `--round all` before you expect the gains above.
#
# ```bash
# postforecasts ensemble my-hub --reference hub-ensemble --name hub-guarded --out my-hub
# ```
#
# ## What to remember
#
# - A weighted mean follows its wildest member. Weight the members, but take their middle.
# - Give every rival the same members and the same limit, and pair the comparison. The plain median is hard to beat by weights alone.
# - Weights need many members to choose from, and cannot correct a fault that all of them share.
# - Under the limit, an organiser can try a new ensemble and lose at most 5% of a season's summed WIS, unless outcomes are revised.
#
# ## Exercises
#
# :::{admonition} Exercise 10.1
# Two members have ten weeks of faded record. One's WIS is 0.8 times the median's, and the other's 1.2 times. Use equation
# {eq}`eq-skill-weight` to find the ratio of their weights. Where does a newcomer stand?
# :::

# %% tags=["solution"]
n = np.array([10, 10, 0])
s = np.log([0.8, 1.2, 1])
print(np.exp(-6 * (n * s + 0.1) / (n + 0.5)).round(2))

# %% [markdown] tags=["solution"]
# The better member gets about ten times the weight of the worse. The newcomer starts just below the worse one.

# %% [markdown]
# :::{admonition} Exercise 10.2
# Five members give 64, 100, 121, 144 and a million, with weights 0.1, 0.2, 0.1, 0.2 and 0.4. What is their middle? What if the
# member that said 144 says a million too, and what protects the ensemble then?
# :::

# %% tags=["solution"]
shares = np.array([0.1, 0.2, 0.1, 0.2, 0.4])
for wild in ([64, 100, 121, 144, 1e6], [64, 100, 121, 1e6, 1e6]):
    print(f"{middle(np.array(wild), shares):,.2f}")

# %% [markdown] tags=["solution"]
# One wild member gives the same as with 900. Two, with more than a quarter of the weight, carry the middle away. The limit then
# lets little or none of the move through, since its risk is far more than the account can bear.

# %% [markdown]
# :::{admonition} Exercise 10.3
# How many members does an ensemble need? For one place in `forecasts`, take the plain median of 1, 3 and 7 members drawn at
# random, ten times each, and score it against the reference on the same forecasts.
# :::

# %% tags=["solution"]
here = forecasts[forecasts.location == forecasts.location.iloc[-1]]
theirs = pf.score(here[here.model == reference])
members = sorted(set(here.model) - {reference})
rng = np.random.default_rng(0)
for size in (1, 3, min(7, len(members))):
    found = []
    for _ in range(10):
        drawn = rng.choice(members, size, replace=False)
        mine = pf.score(pf.ensemble_models(here, "median", models=drawn))
        both = mine.merge(theirs, on=["forecast_date", "horizon"])
        found.append(both.wis_x.sum() / both.wis_y.sum())
    print(f"{size}: WIS ratio from {min(found):.2f} to {max(found):.2f}")

# %% [markdown] tags=["solution"]
# The best small ensemble may be as good as a large one, but you cannot know beforehand which it is. More members mainly
# improve the worst case.

# %% [markdown]
# :::{admonition} Exercise 10.4
# For twenty weeks, member A's WIS is 0.8 times the median's and member B's 1.2 times. Then they swap. Use `skill_weights` to find
# how many weeks pass before B has the larger weight. Which constant decides that?
# :::

# %% tags=["solution"]
for weeks in range(1, 20):
    record = np.array([[0.8, 1.2]] * 20 + [[1.2, 0.8]] * weeks)
    ages = np.arange(len(record))[::-1]
    a, b = skill_weights(record, np.ones(len(record)), ages)
    if b > a:
        break
print(weeks)

# %% [markdown] tags=["solution"]
# B leads after {{ weeks:d }} weeks, when the new weeks outweigh the faded old ones. Only the half-life decides that, and after a very
# long record it would take one half-life. The steepness changes the size of a lead, and not who has it.

# %% [markdown]
# ## Further reading
#
# {cite:t}`ray2023` compare trained and untrained ensembles of Covid-19 forecasts in the United States. They recommend the equally
# weighted median, because members go astray and their ranking changes; weights can help where some members are steadily good. In
# the European hub, {cite:t}`sherratt2023` found that weighting the median never made it better. In their Table 1, of cases and
# deaths at four horizons, the weighted median ties with the plain one three times and is worse five times.
# {cite:t}`fox2024` study an ensemble's size: it needs more than three members to be reliably accurate, and further ones help less
# and less.
