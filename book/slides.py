# %% [markdown]
# # Post-processing epidemic forecasts
#
# A half-day course: score a forecast, repair it, limit the harm, and test a method of your own.
#
# {.small}
# Arrow keys turn the slides. S opens the speaker's view, and T shows the notes here.
# <a href="../book/index.html">The book</a> has the details, and <a href="../book/teaching.html">the plan</a> the
# timing.
#
# :::{revealjs-notes}
# Students need basic probability and a little pandas. Have them open the notebook of chapter 1 now, so that any trouble
# with the set-up shows before it matters. Every chart is live, as in the book, and the link under it leads to its full
# caption.
# :::

# %% tags=["parameters"]
data = None

# %% [markdown]
# (opening)=
# ## Can a forecast be repaired?
#
# We see only a team's past forecasts, and what happened. We cannot change its model.
#
# :::{revealjs-notes}
# That is post-processing. Weather forecasters do it as a matter of course, but they have years of daily cases to learn
# from. An epidemic season has a few dozen weeks, and no two waves are alike.
# :::

# %% [markdown]
# ### One forecast, several repairs
#
# ![](fig-repair)
#
# Grey is the team's forecast, and colour the repair. The points are what happened.
#
# {.ask}
# Which method would you bet on? Write it down.
#
# :::{revealjs-notes}
# Slide through the season, and change the method and the hub. The lower panel adds up an error, so lower is better. One
# place proves nothing: come back to the bets after the limit on harm.
# :::

# %% [markdown]
# (chapter-1)=
# ## What makes a forecast good?
#
# Before we repair a forecast, we need a score.
#
# :::{revealjs-notes}
# Chapter 1. Its exercise 1.4 fits here.
# :::

# %% [markdown]
# ### A forecast is a set of quantiles
#
# ![](fig-ribbons)
#
# The outcome should stay below the 95% quantile 19 times in 20.
#
# A *hub* collects such forecasts from many teams, in a *round* each week.
#
# :::{revealjs-notes}
# Each ribbon is one round: the median, with the 50% and 90% intervals, for one to four weeks ahead. The number of weeks
# ahead is the horizon. Ask how many of the points should lie outside the pale ribbon: one in ten.
# :::

# %% [markdown]
# ### How many beds would you prepare?
#
# ![](fig-pinball)
#
# A spare bed costs $1 - \tau$. A missing bed costs $\tau$.
#
# That is the *pinball loss*.
#
# {.ask}
# Why is the cheapest number of beds the quantile at level $\tau$?
#
# :::{revealjs-notes}
# Each curve is the mean cost at one level, when five numbers of patients are equally likely. Add one bed. It stays
# empty with probability F, and is needed with probability 1 − F, so the expected cost changes by F − τ. It stops
# falling where F reaches τ. Forecasters therefore do best by stating what they believe: the score is proper.
# :::

# %% [markdown]
# ### An interval pays for width, and for misses
#
# ![](fig-interval)
#
# Width costs whatever happens. A miss costs its distance.
#
# {.ask}
# Drag the interval. Can you tell its score before you let go?
#
# :::{revealjs-notes}
# The charge for width is called dispersion. A forecast that was too high pays for overprediction, and one that was too
# low for underprediction. Then choose the 98% interval: where misses should be rare, width is cheap.
# :::

# %%
import numpy as np
import pandas as pd

import postforecasts as pf
from postforecasts import book

book.show_charts_offline()
levels = np.array([0.25, 0.5, 0.75])
q = np.array([90, 100, 110])


def wis(quantiles, outcome):
    return pf.wis([quantiles], [outcome], levels).item()


certain = 100
outcome = 130

# %% [markdown]
# ### WIS scores the whole forecast

# %%
forecasts = {"Narrow forecast": q, "Wide forecast": np.array([60, 100, 140])}
rows = [(y, name, wis(own, y)) for y in range(40, 161, 2) for name, own in forecasts.items()]
scores = pd.DataFrame(rows, columns=["Outcome (cases)", "Forecast", "WIS (cases)"])
book.diagrams.lines(scores, "Outcome (cases)", "WIS (cases)", "Forecast")

# %% [markdown]
# The *weighted interval score* is twice the mean pinball loss. Lower is better.
#
# {.ask}
# Every quantile is {{ certain }}, and the outcome is {{ outcome }}. What is the WIS?
#
# :::{revealjs-notes}
# Both forecasts have the same median. The narrow one scores better when the outcome is near, and the wide one when it
# is far. The answer to the question is {{ wis([certain] * 3, outcome):.0f }}: for a single number, WIS is the absolute
# error. So read WIS as an error in the outcome's own unit, which also judges the stated uncertainty.
# :::

# %% [markdown]
# ### Calibration: do the probabilities come true?
#
# ![](fig-pit-explorer)
#
# Note the level at which each outcome fell. Calibrated forecasts give a flat histogram.
#
# {.ask}
# Make a U, a hump and a slope. What is wrong with each forecaster?
#
# :::{revealjs-notes}
# A U means intervals that are too narrow, a hump too wide, and a slope a bias. Watch WIS meanwhile: a bias costs much
# more than a wrong width. Then ask for a useless forecaster with perfect coverage. Giving the range of all past years,
# every week, will do. We want sharpness as well as calibration.
# :::

# %% [markdown]
# ### Test on the future
#
# ![](fig-cross-validation)
#
# Each forecast is adjusted by what the weeks before it teach.
#
# {.ask}
# Why not hold out weeks at random?
#
# :::{revealjs-notes}
# A random split would let a method learn from July to forecast June. This picture is for one week ahead. Leave it at
# that for now: it hides a flaw, which the class will find after the break.
# :::

# %% [markdown]
# ### Could a gain be luck?
#
# ![](fig-rounds)
#
# The WIS that one repair saved, round by round. {finding}`fig-rounds`
#
# A season holds few independent weeks, so give every gain its confidence interval.
#
# :::{revealjs-notes}
# The repair is CQR, which comes next, on one model in one country. Neighbouring rounds forecast the same weeks, and one
# surprise spoils them all. The book's intervals therefore treat blocks of rounds as the units; Appendix A derives them.
# :::

# %% [markdown]
# (chapter-2)=
# ## Repair by a margin
#
# An interval misses too often. How much wider should it be?
#
# :::{revealjs-notes}
# Chapter 2, on conformalized quantile regression, by Romano, Patterson and Candès (2019). Exercise 2.1 fits here.
# :::

# %%
past = np.array([104, 122, 86, 118, 75])
misses = np.sort(np.maximum(q[0] - past, past - q[-1]))

# %% [markdown]
# ### Widen by what would have been enough
#
# ![](fig-cqr-idea)
#
# *Conformalized quantile regression* (CQR) moves both bounds by one margin.
#
# {.ask}
# The interval was {{ q[0] }} to {{ q[-1] }}, and the outcomes {{ ", ".join(map(str, past)) }}. What margin catches
# three?
#
# :::{revealjs-notes}
# Score each outcome by how far outside it fell, negative if inside. In order that gives
# {{ ", ".join(map(str, misses)) }}, so a margin of {{ misses[2] }} catches three. Three is half of six, counting the
# week to come. The picture's margin is a little larger, because the package interpolates between the scores, as the
# published study did.
# :::

# %% [markdown]
# ### The margin is a quantile of past misses
#
# ![](fig-margin)
#
# The interval may miss a share $\alpha$ of the outcomes.
#
# {.ask}
# Drag the last week far up. When does one outlier set the margin?
#
# :::{revealjs-notes}
# At a large α the margin soon stops following the outlier, since a quantile does not ask how large the largest score
# is. At a very small α the margin is the largest score, and one bad week widens both bounds for months.
# :::

# %% [markdown]
# ### CQR guarantees coverage, on one condition
#
# ![](fig-theorem)
#
# If every order of the misses is equally likely, the interval covers at least what it claims (dashed).
#
# {.caveat}
# An epidemic breaks that condition. The guarantee also needs enough history and no interpolation, and says nothing of
# WIS.
#
# :::{revealjs-notes}
# The condition is called exchangeability. Nine past scores cut the line into ten stretches, and the next score falls
# into each with probability one tenth. So the eighth smallest catches it eight times in ten. The chart checks that by
# simulation. Ask whether the errors at a peak are like those in a lull.
# :::

# %% [markdown]
# ### A margin outlives its wave
#
# ![](fig-two-countries)
#
# {finding}`fig-two-countries`
#
# {.ask}
# What would you learn instead of a number of cases?
#
# :::{revealjs-notes}
# These are one model's 90% intervals, before and after CQR, in two countries. A margin is learnt in cases, and a large
# wave leaves a large margin behind. Steer the class towards something that scales with the forecast.
# :::

# %% [markdown]
# (chapter-3)=
# ## Repair by a factor
#
# A forecast's own width already follows the epidemic.
#
# :::{revealjs-notes}
# Chapter 3, on quantile spread adjustment, as studied by Herp and Beck (2022). Exercise 3.1 fits here.
# :::

# %% [markdown]
# ### Stretch the forecast about its median
#
# ![](fig-qsa-idea)
#
# *Quantile spread adjustment* (QSA) multiplies each distance from the median $m$:
#
# $$
# q^* = m + w\,(q - m)
# $$
#
# {.ask}
# Which fault can no factor $w$ mend?
#
# :::{revealjs-notes}
# The epidemic is invented. As cases fall, QSA's interval shrinks with them, while CQR's stays wide and reaches below
# zero. No factor mends a wrong median.
# :::

# %% [markdown]
# ### The best factor lies at a kink
#
# ![](fig-loss)
#
# Each week's loss is a V. Its tip is the factor that would have hit the outcome.
#
# {.ask}
# Find the best factor. Why is no optimiser needed?
#
# :::{revealjs-notes}
# The slope of the total changes only at a tip, and there it rises by that week's spread. Pass the tips from the left
# until the slope is no longer negative: that is a weighted quantile of the tips. It is the argument of the hospital's
# beds again. Take a break after this slide.
# :::

# %% [markdown]
# (chapter-6)=
# ## What did we know on the day?
#
# {.ask}
# You forecast four weeks ahead. Which of your earlier forecasts have an outcome?
#
# :::{revealjs-notes}
# Chapter 6, and the revisions of chapter 8. Let the class draw the forecast date and the target date on a calendar
# before you go on. The last three forecasts have no outcome yet. Exercise 6.1 fits here.
# :::

# %% [markdown]
# ### Earlier is not the same as known
#
# ![](fig-protocols)
#
# A published study let each forecast learn from all earlier ones.
#
# The orange outcomes had not happened yet.
#
# :::{revealjs-notes}
# The study is that of Herp and Beck (2022), and the real-data charts so far have used its protocol. One week ahead the
# two protocols agree, which is why the flaw is easy to miss. In real time, a method learns only from outcomes that were
# reported by the forecast date.
# :::

# %% [markdown]
# ### One Monday, under both protocols
#
# ![](fig-one-day)
#
# The same method adjusts the same forecast. {finding}`fig-one-day`
#
# {.ask}
# Which of the two could have been submitted?
#
# :::{revealjs-notes}
# Each stalk runs from a past median to its outcome. The published protocol also learns from the three orange ones, from
# weeks still to come. Only the real-time forecast could have been submitted.
# :::

# %% [markdown]
# (chapter-4)=
# ### What is left in real time?
#
# ![](fig-both-protocols)
#
# Covid-19 forecasts of 2021. {finding}`fig-both-protocols`
#
# {.caveat}
# Even here, methods learn from final counts.
#
# :::{revealjs-notes}
# Left of zero is better, and the lines are 95% confidence intervals. Chapter 4 compares these methods under the
# published protocol, and makes good homework. A correction that can push a forecast up or down wins while the errors
# keep their direction, and loses when the wave turns. Looking ahead hides that loss.
# :::

# %% [markdown]
# (chapter-8)=
# ### Last week's count is a first guess
#
# ![](fig-known-on-the-day)
#
# Reports are revised for weeks.
#
# A fair test learns from outcomes *as reported*, and scores on final ones.
#
# {.ask}
# Was the count rising or falling, as seen on the day?
#
# :::{revealjs-notes}
# The vertical bar is the revision still to come. The slider opens on a week that we chose for its large revision, so
# move it through the others. From here on, results on today's hubs use outcomes as reported.
# :::

# %% [markdown]
# (other-hubs)=
# ## Learn from other hubs
#
# One model's record is short and stale. Past seasons of other hubs are long.
#
# :::{revealjs-notes}
# Chapter 8, in which students can fit a small correction of this kind for themselves.
# :::

# %% [markdown]
# ### Average with a simple forecast
#
# ![](fig-blend)
#
# Our method `pretrained` moves a forecast towards a statistical baseline.
#
# Past seasons taught it how far.
#
# :::{revealjs-notes}
# The baseline extrapolates the reported outcomes, and knows nothing of the team's model. Unlike CQR and QSA, this can
# move the median, and it needs no record of the model's own.
# :::

# %% [markdown]
# ### Then came a season that it had not seen
#
# ![](fig-first-season)
#
# A dot is one model and target in 2025-26. {finding}`fig-first-season`
#
# {.caveat}
# Out of sample: neither the fit nor its design had seen this season.
#
# {.ask}
# Would you use it?
#
# :::{revealjs-notes}
# Left of zero is better. Let the class argue. Most models gain, but a team does not know beforehand which dot it will
# be. That is the reason for the next part.
# :::

# %% [markdown]
# (chapter-9)=
# ## A limit on harm
#
# Can we try a method, and bound beforehand what it may cost?
#
# :::{revealjs-notes}
# Chapter 9. Exercise 9.1 fits here.
# :::

# %% [markdown]
# ### A season can be lost at its peak
#
# ![](fig-failed-week)
#
# One hub's ensemble, in the round and the place where `pretrained` lost most.
#
# Scores are largest at a peak, and no fit foresees every turn.
#
# :::{revealjs-notes}
# Guarded is the same method under the limit that we are about to build. A better fit might have avoided this mistake,
# but not the next one. We want a rule that works even when the method is wrong.
# :::

# %%
allowance = 0.05
move = 15
raised = q + move
lowered = q - move


def excess(issued, outcome):
    return wis(issued, outcome) - (1 + allowance) * wis(q, outcome)


excesses = [excess(raised, y) for y in q]

# %% [markdown]
# ### The most that one move can cost
#
# ![](fig-excess)
#
# The *excess* is the new WIS, less {{ 1 + allowance }} times the original's.
#
# Its highest value is the move's *risk*.
#
# {.ask}
# Drag the outcome. Where is the risk, and why there?
#
# :::{revealjs-notes}
# The example raises every quantile by the same amount. At the three original quantiles the excess is
# {{ excesses[0]:.2f }}, {{ excesses[1]:.2f }} and {{ excesses[2]:.2f }}, so the risk is {{ max(excesses):.2f }}.
# Between those quantiles the excess is convex, and beyond them it cannot rise, so only they need be tried. Leaving a
# forecast alone has a risk of zero or less.
# :::

# %% [markdown]
# ### Keep an account
#
# ![](tab-account-by-hand)
#
# Add up the known excesses, and the risks of forecasts that await their outcome.
#
# **Issue only what keeps that sum at or below zero.**
#
# {.ask}
# The same rise is proposed each week. Why do the moves grow, then shrink?
#
# :::{revealjs-notes}
# This is the forecast of the last slide. In week 1 only the allowance is there to spend. Gains pay for larger moves,
# and losses cut them back. Ask why it is not enough to stop once the known scores are too bad: by then the damage is
# done, and more rounds are already out.
# :::

# %% [markdown]
# ### The limit, and its conditions
#
# Whatever the method and the epidemic, a season's summed WIS is at most {{ allowance:.0% }} worse than the
# original's, **on the outcomes as they stand**.
#
# :::{container} caveat
# - A later revision of the outcomes can pass the limit.
# - Every round must keep the account, and every forecast must be scored in the end.
# - The limit is on the sum. It says nothing of one place, one week, the log scale or coverage.
# :::
#
# {.ask}
# Prove it in pairs. If nothing is revised, what can change the account?
#
# :::{revealjs-notes}
# Only two things can. An outcome arrives, and a risk gives way to an excess that is no larger. Or a round is issued,
# which keeps the rule; and it always can, by issuing the originals. So the account is never above zero. At the end it
# is the sum of the excesses, and that is the claim. Then ask which step a revision breaks.
# :::

# %% [markdown]
# ### A revision can pass the limit

# %%
reports = {"As first reported": 85, "As revised": 110}
pd.DataFrame(
    {
        "The count": list(reports),
        "Cases": list(reports.values()),
        "Original WIS": [wis(q, y) for y in reports.values()],
        "WIS after lowering": [wis(lowered, y) for y in reports.values()],
        "Excess": [excess(lowered, y) for y in reports.values()],
    }
)

# %% [markdown]
# We lowered the forecast by {{ move }}. The first report showed a gain, and later rounds spent it. Then late cases
# came in.
#
# {.ask}
# What can the next round do? And what if the season is over?
#
# :::{revealjs-notes}
# The numbers are invented; chapter 9 has a real case. The revision raises the account by
# {{ excess(lowered, reports["As revised"]) - excess(lowered, reports["As first reported"]):.1f }}. If that takes it
# above zero, the next rounds issue the originals until it has recovered. After the last round nothing can be done, and
# no round has warned us. First reports are often too low, and then a method that lowers forecasts is the most exposed.
# :::

# %% [markdown]
# ### Forecasts of one week share a risk

# %%
outcomes = np.arange(60, 141)
curves = pd.DataFrame(index=pd.Index(outcomes, name="Outcome (cases)"))
curves["Raised"] = [excess(raised, y) for y in outcomes]
curves["Lowered"] = [excess(lowered, y) for y in outcomes]
curves["Both together"] = curves["Raised"] + curves["Lowered"]
risks = curves.max()
drawn = curves.melt(var_name="Forecast", value_name="Excess (cases)", ignore_index=False).reset_index()
book.diagrams.lines(drawn, "Outcome (cases)", "Excess (cases)", "Forecast", at_y=0)

# %% [markdown]
# Two rounds forecast the same week. We raised one forecast, and lowered the other.
#
# Each risks {{ risks["Raised"]:.1f }}. Their *joint risk* is {{ risks["Both together"]:.1f }}, far below the sum.
#
# {.ask}
# Why? And when would it equal the sum?
#
# :::{revealjs-notes}
# Both forecasts will meet the same outcome, and it cannot be low and high at once. So add their excesses first, and
# then take the highest point. Had both been raised, the peaks would coincide, and the joint risk would be the sum,
# {{ 2 * risks["Raised"]:.1f }}. The account holds the joint risk, which leaves more to spend. The proof is unchanged,
# and so is its condition: it holds on outcomes as they stand, and a later revision can pass the limit.
# :::

# %% [markdown]
# ### The account through a season
#
# ![](fig-account)
#
# `guarded` is `pretrained` under the limit.
#
# {finding}`fig-account`
#
# {.caveat}
# The limit holds on outcomes as they stand. A later revision can pass it.
#
# :::{revealjs-notes}
# The upper panel is the account of a hub's ensemble, and the lower one the share of the proposed change that each round
# made. The limit does not foresee a turn. It only keeps a round from losing more than the account holds.
# :::

# %% [markdown]
# ### What does the limit cost?
#
# ![](fig-gain-against-limit)
#
# Move the slider. {finding}`fig-gain-against-limit`
#
# {.caveat}
# Not out of sample: we designed the limit after seeing this season.
#
# {.caveat}
# The limit holds on outcomes as they stand. A later revision can pass it.
#
# :::{revealjs-notes}
# Each dot is one model and target in 2025-26, and its faint twin has no limit. Now return to the bets of the first
# slide.
# :::

# %% [markdown]
# ### Whom does the limit protect?
#
# | Who | Cares about | Does the limit cover it? |
# |:--|:--|:--|
# | Team | The season's total, by which it is ranked | Yes, unless outcomes are later revised |
# | Region | Its own season | No |
# | Hospital | Its own town, in the peak week | No |
#
# {.ask}
# What limit would the hospital ask for, and what would it cost?
#
# :::{revealjs-notes}
# The limit protects the team. A single place or week can be far worse, since the others pay for it. An account for each
# place would protect each place's season, but no place's gain could then pay for another's risk, and less would be
# gained. Take a break after this slide.
# :::

# %% [markdown]
# (chapter-5)=
# ## Combining models
#
# A hub publishes an *ensemble* of its models. Can weights improve it?
#
# :::{revealjs-notes}
# The unweighted ensembles of chapter 5, then chapter 10. Exercise 10.1 fits here.
# :::

# %% [markdown]
# ### A mean follows its wildest member

# %%
steady = [80, 100, 110, 130]
rows = [
    (fifth, name, combine([*steady, fifth]))
    for fifth in range(0, 1001, 10)
    for name, combine in {"Mean": np.mean, "Median": np.median}.items()
]
columns = ["The fifth member's forecast (cases)", "The ensemble's forecast (cases)"]
combined = pd.DataFrame(rows, columns=[columns[0], "Ensemble", columns[1]])
book.diagrams.lines(combined, *columns, "Ensemble")

# %% [markdown]
# Four members say {{ ", ".join(map(str, steady)) }}. A fifth runs away.
#
# {.ask}
# Would weighting the mean by past scores protect it?
#
# :::{revealjs-notes}
# No. A member with a good record can still run away, and then its large weight makes things worse. This is why hubs
# publish the median, at each level. To use weights safely, take a weighted middle of the members.
# :::

# %% [markdown]
# (chapter-10)=
# ### Weight by skill, and take the middle
#
# ![](fig-middle-half)
#
# The *guarded ensemble* weights members by their recent WIS, and averages the middle half of the weight.
#
# {.ask}
# The wild member on the right has the largest weight. What stops it?
#
# :::{revealjs-notes}
# Each bar is a member, as wide as its weight. Cutting off the outer quarters is not enough here, so the highest member
# also counts only at its neighbour's height. Chapter 10 builds the recipe step by step, and shows which of its
# constants matter. The recipe also uses pretrained, and runs under the limit on harm, with the hub's own ensemble as
# the original. The conditions are the same as before: the limit is on a season's sum, it holds on outcomes as they
# stand, and a later revision can pass it.
# :::

# %% [markdown]
# ### Give every rival the same chance
#
# ![](fig-challengers)
#
# Each runs with the limit and without. {finding}`fig-challengers`
#
# {.caveat}
# Some of these seasons shaped our design, and on the others this is a second test. A later revision can pass the limit.
#
# {.ask}
# Is a gain due to the weights, the members or the limit?
#
# :::{revealjs-notes}
# Zero is the hub's own ensemble, and left is better. To tell the three apart, compare with the plain median of the same
# members, and give each rival the limit too. Chapter 10 has the paired differences. One German target is left out,
# which we decided after seeing its result: its outcomes were in another unit.
# :::

# %% [markdown]
# (chapter-7)=
# ## A decision
#
# Your submission is due tonight. Do you adjust it?
#
# ```bash
# postforecasts compare my-hub --model my-model
# ```
#
# :::{revealjs-notes}
# Chapter 7, whose notebook runs on an example hub or on the students' own. The command replays the model's past with
# every method, each time with only what the hub held on the day.
# :::

# %% [markdown]
# ### Do not simply take the winner
#
# ![](fig-own-comparison)
#
# Try enough useless methods, and one will look good.
#
# {.ask}
# Choose a method for this team, or none. Defend it.
#
# {.caveat}
# Check whether a method was fitted on the season that you judge it by.
#
# :::{revealjs-notes}
# A line that crosses zero is no clear gain, and with few rounds no interval is reliable. A good defence names the
# uncertainty, the worst case, and whether the result is out of sample. In the book's example it is not for pretrained
# and guarded, which were fitted on this season.
# :::

# %% [markdown]
# (chapter-11)=
# ## Your own method
#
# Write it, run it on the benchmark, and judge it honestly.
#
# :::{revealjs-notes}
# Chapter 11. Have the students run its notebook now, since the benchmark's first run takes a few minutes. Exercise 11.1
# fits here.
# :::

# %% [markdown]
# ### A method is one function


# %% tags=["show-input"]
def cautious(forecasts, outcomes, past, share=0.3):
    series = ["location", "target_type"]
    latest = outcomes.groupby(series)["true_value"].last()
    rows = forecasts.join(latest, on=series)
    is_median = rows["quantile"] == 0.5
    rows["gap"] = (rows["true_value"] - rows["prediction"]).where(is_median)
    gap = rows.groupby([*series, "horizon"])["gap"].transform("first")
    return rows["prediction"] + share * gap.fillna(0)


# %%
place = {"location": "Here", "target_type": "Cases"}
latest_report = 80
one_forecast = pd.DataFrame({"quantile": levels, "prediction": q}).assign(**place, horizon=1)
one_report = pd.DataFrame({"true_value": [latest_report]}).assign(**place)
issued = cautious(one_forecast, one_report, past=None)

# %% [markdown]
# It sees what a forecaster saw on the day, and returns a prediction for each row.
#
# {.ask}
# The quantiles are {{ ", ".join(map(str, q)) }}, and the latest report is {{ latest_report }}. What does it issue?
#
# :::{revealjs-notes}
# The three tables are this round's forecasts, the outcomes as they stood, and the model's earlier rounds. This is the
# method of chapter 11. It shifts a forecast towards the latest report, and here issues
# {{ ", ".join(issued.map("{:.0f}".format)) }}. Ask when that helps. It helps a model that carries a trend too far, and
# harms during a steady rise, or if the latest report is incomplete.
# :::

# %% [markdown]
# ### Develop on three seasons, and test on nine
#
# Try your ideas on the hubs of 2025-26, without the limit on harm and with it:
#
# ```bash
# postforecasts benchmark mine.py:cautious
# postforecasts benchmark mine.py:cautious --max-harm 0.05
# ```
#
# When your method is final, run it **once** on the national hubs:
#
# ```bash
# postforecasts benchmark mine.py:cautious --season test --seen development
# ```
#
# {.caveat}
# The limit holds on outcomes as they stand. The benchmark scores on final ones, so a revision can pass it.
#
# :::{revealjs-notes}
# Students save their function in mine.py. The table gives ratios: a model's summed WIS with the method, over that
# without it, so 0.9 is 10% better. Have them read the median model, the worst one, and the paired difference from
# guarded with its interval. On a slow machine, develop on one season, with --season flusight_2025_26.
# :::

# %% [markdown]
# ### Choosing is fitting

# %%
rng = np.random.default_rng(0)
luck = 3  # per cent: the standard deviation of one method's result
on_development, on_test = rng.normal(0, luck, (2, 2000, 20))
rows = []
for n_tried in range(1, 21):
    best = on_development[:, :n_tried].argmax(axis=1, keepdims=True)
    for seasons, gains in {"Seasons it was chosen on": on_development, "New seasons": on_test}.items():
        rows.append((n_tried, seasons, np.take_along_axis(gains, best, axis=1).mean()))
chosen = pd.DataFrame(rows, columns=["Methods tried", "Seasons", "Gain of the best method (% of WIS)"])
book.diagrams.lines(chosen, "Methods tried", "Gain of the best method (% of WIS)", "Seasons")

# %% [markdown]
# Simulated: every method is useless, and wins or loses about {{ luck }}% by luck. We keep the best.
#
# {.ask}
# You test, change one constant, and test again. What may you now claim?
#
# :::{revealjs-notes}
# Only a result on seasons that the design has seen. Report the first run, and say that the second came after it. Real
# variants of one idea are more alike than these independent methods, so the bias grows more slowly, but it does grow.
# :::

# %% tags=["study"]
from postforecasts.datasets.project import data_file

tested = pd.read_csv(data_file("first-test.csv")).set_index(["season", "method"])
overall = tested.loc["All"].loc[["auto", "pretrained", "guarded"]]
average = (overall[["ratio", "lower", "upper"]] - 1).rename(columns={"ratio": "relative_change"})
worst = (overall[["worst"]] - 1).rename(columns={"worst": "relative_change"})
changes = pd.concat({"The average model": average, "The worst model": worst}, names=["data"])
guarded = overall.loc["guarded"]
in_germany = tested.loc[[("germany_2024_25", "guarded"), ("germany_2025_26", "guarded")]]
left_out = tested.loc["germany_2024_25_are", "guarded"]
assert in_germany["upper"].min() > 1

# %% [markdown] tags=["study"]
# ### A test on hubs that we had never seen

# %% tags=["study"]
book.diagrams.headline(changes.reset_index().assign(protocol="As reported"))

# %% [markdown] tags=["study"]
# On nine seasons of four national hubs, `guarded` made the median model {{ guarded["median"] - 1:verdict }}. In Germany
# it did not help.
#
# {.caveat}
# Out of sample, for the methods as first released. We left out one German target after seeing its result: its outcomes
# were in another unit.
#
# :::{revealjs-notes}
# Left of zero is better, and the lines are 95% confidence intervals. The median model is the mean of the nine seasons'
# medians, and the average model a geometric mean. The hubs' own ensembles gain less:
# {{ guarded["ensemble"] - 1:verdict }} with guarded. With no limit, pretrained gains more, but its worst model is
# {{ overall.loc["pretrained", "worst"] - 1:verdict }}, against {{ guarded["worst"] - 1:verdict }} for guarded. On the
# target that we left out, guarded's median model scored {{ left_out["median"]:.1f }} times its original WIS: the limit
# holds on outcomes as they stand, and those were later restated. The joint risk came after this test.
# :::

# %% [markdown]
# ### The results to beat
#
# ![](fig-results)
#
# The dot is the median model, and the line runs to the worst.
#
# {finding}`fig-results`
#
# {.caveat}
# The limit holds on outcomes as they stand. A later revision can pass it.
#
# {.caveat}
# For today's limit, the nine seasons are a second test.
#
# :::{revealjs-notes}
# Every method runs once as it is, and once under the limit. Left is better, and the dashed line is the limit. Choose
# other seasons from the menu, Germany's above all. We added the joint risk after the first test, and we designed the
# limit on the three development seasons. The results page has the intervals, and says which seasons each method had
# seen.
# :::

# %% [markdown]
# ### Your project
#
# 1. Find a fault that forecasts share, and write a method against it.
# 2. Develop it on the three seasons of 2025-26. List every variant that you run.
# 3. Hand it in, and only then test it, once, with the limit and without.
# 4. Report the median model, the worst model, and the difference from `guarded` with its interval.
#
# {.ask}
# Which result would show that your idea was wrong? Write it down now.
#
# :::{revealjs-notes}
# Hand out the project and the marking scheme at the end of chapter 11. No mark depends on beating guarded: a method
# that fails, and is tested and explained well, can earn full marks.
# :::

# %% [markdown]
# ### What to remember
#
# 1. Score with WIS, and give every gain its confidence interval.
# 2. Learn only from what was known on the day.
# 3. A method that helped last season can harm in the next.
# 4. An account limits the harm to a season's summed WIS, on outcomes as they stand. A later revision can pass the limit.
# 5. A result is out of sample only if neither the fit nor you had seen the data.
#
# :::{revealjs-notes}
# Ask each student which of the five their own method is most likely to break.
# :::
