# %% [markdown]
# # A limit on harm
#
# A method that helped last year may harm this year, and you will know only when the season is over. More testing makes
# that less likely, but cannot rule it out. Can a forecaster try a method, and yet be sure that the season's score will be
# at most 5% worse than without it? They can, provided that every outcome is reported, and is not then revised. The proof
# takes five lines, and assumes nothing about the epidemic or the method. You need only the {term}`WIS` of
# {doc}`chapter 1 <01_data>`.
#
# In this chapter you will learn
#
# - how a well-tested method failed in its first new season;
# - how to work out the most that an adjustment can cost, before the outcome is known;
# - how an account of those costs limits the harm, and how to prove it and code it;
# - why forecasts of the same week are less risky together than apart;
# - what the limit costs, and how revisions can pass it.

# %% tags=["parameters"]
data = None  # "real" or "simulated"; None prefers real
max_harm = 0.05  # the limit, for the example of one hub's ensemble
hub = "flusight_2025_26"  # or "us_covid_2025_26" or "respicast_2025_26"

# %%
import warnings

import numpy as np
import pandas as pd
import postforecasts as pf
from postforecasts import book

# %% tags=["remove-cell"]
book.show_charts_offline()
warnings.filterwarnings("ignore", ".*guarded", pf.PostforecastsWarning)

# %% [markdown]
# ## The season that went wrong
#
# The method {term}`pretrained` moves each forecast towards a statistical baseline, by an amount learnt on past seasons.
# We {doc}`released it <08_todays_hubs>` before we had seen 2025-26, so that season is a true test. {numref}`fig-first-season` shows the result
# on three hubs, with outcomes {term}`as reported`, for every model and target that has twelve rounds or more.

# %% tags=["hide-input"]
sums = book.season.scores(data, ["pretrained", "guarded"], lower_limit=0)
season = book.season.summary(sums)
ratios = book.pretrained.model_ratios(sums)
book.harm.model_dots(ratios[ratios.method == "pretrained"])

# %% [markdown] caption="fig-first-season"
# WIS after `pretrained` in 2025-26, the season after its fit. Each dot is one model and target.<study> Most gain, but
# FluSight's own ensemble is {{ season.ensemble["pretrained", "FluSight"] - 1:verdict }}.</study>

# %% [markdown]
# We look closer at that hub's ensemble. The folded cell loads its `forecasts` and the `versions` of their outcomes, and
# finds the round and the place in which `pretrained` lost most. {numref}`fig-failed-week` shows them.

# %% tags=["hide-input"]
forecasts = book.load(hub, data)
versions = book.load_versions(hub, data)
model = book.example(forecasts, "model", book.LATER_SEASON[hub].ensemble)
forecasts = forecasts[forecasts.model == model]
target = forecasts.target_type.iloc[0]
forecasts = forecasts[forecasts.target_type == target]

limited = pf.configure("guarded", max_harm=max_harm)
updated = pf.update_predictions(
    forecasts, ["pretrained", limited], versions=versions
)
scores = pf.score(pf.collect_predictions(updated))
by_place = scores.pivot_table(
    "wis", ["forecast_date", "location"], "method", "sum"
)
day, place = (by_place.pretrained - by_place.original).idxmax()
by_round = by_place.groupby("forecast_date").sum()

reports = pf.outcomes_as_of(versions, day)
book.harm.one_round(
    {name: rows[rows.location == place] for name, rows in updated.items()},
    day,
    reports[(reports.location == place) & (reports.target_type == target)],
    unit=f"{book.target_name(target)} a week",
)

# %% [markdown] caption="fig-failed-week"
# The medians and 50% intervals of {{ model }} on {{ day.strftime("%-d %B %Y") }} in {{ book.place_name(hub, place) }}<study>.
# The ensemble expected the wave to ease. `pretrained` raised
# it, just as the wave turned</study>. `guarded` is the same method under this chapter's limit.

# %% tags=["remove-cell"]
lost = (by_round.pretrained - by_round.original).nlargest(2)
others = by_round.drop(lost.index).sum()

# %% [markdown] tags=["study"]
# Admissions had just risen at their fastest, and a year earlier they had gone on rising in these weeks. So the baseline
# rose too. Over all states, that round's WIS was {{ by_round.pretrained[day] / by_round.original[day] - 1:verdict }}, and
# the next was bad as well. In the other {{ len(by_round) - 2:d }} rounds together, WIS was
# {{ others.pretrained / others.original - 1:verdict }}. But scores are largest at a peak, so two rounds decided the season.
#
# A better fit might have avoided this mistake, but no fit can foresee every turn. We need a rule that works even when
# the method is wrong.

# %% tags=["check", "active-py"]
assert place == "36" and (lost.index - day).days.tolist() == [0, 7]
assert others.pretrained < others.original
assert season.ensemble["pretrained", "FluSight"] > 1.05
assert (
    season.harmed["pretrained", "All"] < season.models["pretrained", "All"] / 2
)
totals = forecasts.drop_duplicates(["location", "target_end_date"])
totals = totals.groupby("target_end_date").true_value.sum()
assert totals.idxmax() == day and (day - totals.diff().idxmax()).days == 7

# %% [markdown]
# ## The most that one forecast can cost
#
# Take a forecast with original quantiles $q$, and suppose that we issue other quantiles $a$ in its place. We accept a
# score that is worse by a share $\varepsilon$, say 0.05. The {term}`excess` is what we lose beyond that allowance, if
# the outcome turns out to be $y$:
#
# $$
# e(y) = \text{WIS}(a, y) - (1 + \varepsilon)\, \text{WIS}(q, y) .
# $$ (eq-excess)
#
# A negative excess is good. A season keeps its limit exactly if the excesses of all its forecasts add up to zero or less.
#
# For an example, let the quantiles at the levels 0.25, 0.5 and 0.75 be $q = (90, 100, 110)$, and raise each by 15, so
# that $a = (105, 115, 125)$. WIS is twice the mean {term}`pinball loss`. At $y = 90$ every quantile is at or above the
# outcome, so each costs its distance times one minus its level:
#
# $$
# \begin{aligned}
# \text{WIS}(q, 90) &= \tfrac{2}{3} (0.75 \cdot 0 + 0.5 \cdot 10 + 0.25 \cdot 20) = 6.67, \\
# \text{WIS}(a, 90) &= \tfrac{2}{3} (0.75 \cdot 15 + 0.5 \cdot 25 + 0.25 \cdot 35) = 21.67 .
# \end{aligned}
# $$
#
# The excess is $21.67 - 1.05 \cdot 6.67 = 14.67$. Would an outcome of 75 be worse still? Drag the outcome in
# {numref}`fig-excess` to find out.

# %% tags=["remove-input"]
book.harm.excess_explorer(
    [0.25, 0.5, 0.75], [90, 100, 110], [105, 115, 125], 0.05
)

# %% [markdown] caption="fig-excess"
# The scores of the forecast (90, 100, 110) and of the same forecast raised by 15, and the excess with ε = 0.05. Both
# scores grow without end, but the excess has a highest point.

# %% [markdown]
# A very low outcome is bad for both forecasts. They then differ by a fixed 15, while the allowance keeps growing. So the
# excess of equation {eq}`eq-excess` has a largest value, which we call the forecast's {term}`risk`. To find it we need try
# only the original quantiles $q_1, \dots, q_K$:
#
# $$
# r = \max_y e(y) = \max\{e(q_1), \dots, e(q_K)\} .
# $$ (eq-risk)
#
# Here is why. As $y$ moves, each pinball loss traces a V, so WIS is {term}`convex`, and bends only at the forecast's own
# quantiles. Between two neighbouring original quantiles, $\text{WIS}(q, y)$ is therefore a straight line. A convex curve
# minus a straight line is convex, and is highest at one of its ends. Beyond the outermost original quantile,
# $\text{WIS}(q, y)$ already rises as steeply as any WIS can, so the excess cannot rise there.
#
# In the example the three excesses are 14.67, 8.17 and −2.00, so the risk is 14.67. If we issue the original itself, the
# excess is $-\varepsilon\, \text{WIS}(q, y)$. **Leaving a forecast alone has a risk of zero or less.**
#
# ## The account
#
# On any day, some of the season's forecasts have an outcome, and the others are still *open*. The {term}`account` takes
# the first at their excess, and the others at their worst:
#
# $$
# A = \sum_{i \text{ known}} e_i(y_i) \; + \sum_{i \text{ open}} r_i .
# $$ (eq-account)
#
# There is one rule. *A round may issue anything that leaves the account, with the round's own risks, at or below zero.*
#
# :::{admonition} Theorem (the limit on harm)
# Suppose that every round keeps the account of equation {eq}`eq-account` at or below zero, that every forecast is scored in the end, and that an
# outcome does not change once it is known. Then, whatever the outcomes and whatever the method,
#
# $$
# \sum_i \text{WIS}(a_i, y_i) \le (1 + \varepsilon) \sum_i \text{WIS}(q_i, y_i) .
# $$
#
# Every round can keep the account at or below zero.
# :::
#
# :::{admonition} Proof
# The account starts at zero, and only two things change it. When an outcome arrives, a risk is replaced by an excess,
# which is no larger, so the account does not rise. When a round is issued, the rule keeps the account at or below zero;
# and the round can always obey, since the original forecasts add risks of zero or less. So the account is never above
# zero. At the end no forecast is open, and the account is the sum of the excesses. That this sum is zero or less is the claim.
# :::
#
# The conditions matter as much as the claim.
#
# - **It is a sum.** One place or one week can be much more than 5% worse.
# - **It is one season.** Each model, target and season has its own account, from 1 August, so that old gains cannot pay
#   for a bad year. A national total also gets its own account, since hubs score it apart.
# - **It is the natural scale.** It says nothing of the log scale, or of coverage.
# - **It is the outcomes as they stood.** A revision can push the account above zero. The account is then *overdrawn*, and
#   we issue the originals until it recovers. {ref}`Below <revisions-pass-the-limit>` is a case in which that was too late.
# - **Every forecast must be scored.** An unadjusted forecast has a negative risk, which makes room for others. If its
#   outcome never comes, that room was not real. So once a place has reported nothing for four weeks, the package counts
#   its risks as zero or more.
#
# ### By hand, and in NumPy
#
# The method proposes quantiles $p$. The simplest way to keep the rule is to go a share $k$ of the way, $a = q + k(p - q)$,
# with the largest $k$ that fits. Let our example repeat every week, with each outcome known before the next round.
#
# In week 1 the account is zero. Raising the forecast by $d$ adds $d$ to the score at $y = 90$, where the allowance is
# $0.05 \cdot 6.67 = 0.33$. So we can afford $d = 0.33$ of the proposed 15. The outcome is 120, and we have gained 0.33 on
# an original score of 16.67. The excess is $-0.33 - 0.05 \cdot 16.67 = -1.17$, and so week 2 can afford
# $d = 1.17 + 0.33 = 1.5$. The code continues from there, and {numref}`tab-account-by-hand` has the result.


# %%
def excess(q, a, y, levels, eps):
    def wis(quantiles):
        errors = y - quantiles
        return 2 * np.maximum(levels * errors, (levels - 1) * errors).mean()

    return wis(a) - (1 + eps) * wis(q)


def risk(q, a, levels, eps):
    return max(excess(q, a, y, levels, eps) for y in q)


def issue(q, p, account, levels, eps):
    for k in np.linspace(1, 0, 901):
        if account + risk(q, q + k * (p - q), levels, eps) <= 1e-9:
            return q + k * (p - q)
    return q


levels = np.array([0.25, 0.5, 0.75])
q = np.array([90.0, 100, 110])
account = 0.0
weeks = []
for week, y in enumerate([120, 120, 70, 70, 70], start=1):
    a = issue(q, q + 15, account, levels, 0.05)
    e = excess(q, a, y, levels, 0.05)
    account += e
    weeks.append((week, a[0] - q[0], y, e, account))
columns = ["Week", "Raised by", "Outcome", "Excess", "Account"]
pd.DataFrame(weeks, columns=columns).set_index("Week")

# %% [markdown] caption="tab-account-by-hand"
# Five weeks in which a method proposes to raise the forecast (90, 100, 110) by 15, under a limit of 5%. Gains buy larger
# moves, and losses cut them back. The account never rises above zero.

# %% tags=["remove-cell"]
outcomes = [week[2] for week in weeks]
plain, free, held = (
    pf.wis(q + np.array(raised)[:, None], outcomes, levels).sum()
    for raised in ([0] * 5, [15] * 5, [week[1] for week in weeks])
)

# %% [markdown]
# The method is right twice and then wrong three times. With no limit, the five weeks' WIS would be
# {{ free / plain - 1:verdict }} than the original's. Under the limit it is {{ held / plain - 1:verdict }}.

# %% tags=["check", "active-py"]
assert np.allclose(
    [weeks[0][1], weeks[0][3], weeks[1][1]], [1 / 3, -7 / 6, 1.5]
)
by_hand = [excess(q, q + 15, y, levels, 0.05) for y in q]
assert np.allclose(by_hand, [14.67, 8.17, -2], atol=0.005)
assert held <= 1.05 * plain < free

# %% [markdown]
# ## The joint risk
#
# A hub asks for forecasts several weeks ahead, so each week is forecast in several rounds. Equation {eq}`eq-account` lets
# each of those forecasts meet its own worst outcome. But the week will have only one.
#
# Say that last round forecast a week as $(90, 100, 110)$, and we raised it by 15. This round's forecast of the same week is
# also $(90, 100, 110)$, and the method now proposes to lower it by 15. Each has a risk of 14.67, the first at $y = 90$ and
# the second at $y = 110$. Together they would take 29.33 from the account. {numref}`fig-joint-risk` shows that they cannot
# cost that much.

# %% tags=["remove-input"]
pairs = {"Raised by 15": (q, q + 15), "Lowered by 15": (q, q - 15)}
book.harm.joint_excess(levels, pairs, 0.05)

# %% [markdown] caption="fig-joint-risk"
# The excesses of two forecasts of the same week, with ε = 0.05. Where one loses most, the other gains, so their sum never
# comes near the sum of their highest points.

# %% [markdown]
# So we add the excesses first, and then take the worst outcome. For the open forecasts $G$ of one place, target and week,
# the {term}`joint risk` is
#
# $$
# r_G = \max_y \sum_{i \in G} e_i(y) \;\le\; \sum_{i \in G} r_i .
# $$ (eq-joint-risk)
#
# The argument for equation {eq}`eq-risk` holds for a sum too, so we need try only the original quantiles of these
# forecasts. By symmetry, the lowered forecast has the raised one's excesses in reverse:
#
# | Outcome | 90 | 100 | 110 |
# |:--|--:|--:|--:|
# | Excess of the raised forecast | 14.67 | 8.17 | −2.00 |
# | Excess of the lowered forecast | −2.00 | 8.17 | 14.67 |
# | Sum | 12.67 | **16.33** | 12.67 |
#
# The joint risk is 16.33, which leaves 13 more to spend on other forecasts.


# %%
def joint_risk(pairs, levels, eps):
    outcomes = np.concatenate([q for q, a in pairs])
    return max(
        sum(excess(q, a, y, levels, eps) for q, a in pairs) for y in outcomes
    )


print(f"{joint_risk([(q, q + 15), (q, q - 15)], levels, 0.05):.2f}")

# %% tags=["check", "active-py"]
assert np.isclose(joint_risk(pairs.values(), levels, 0.05), 49 / 3)
lowered = [excess(q, q - 15, y, levels, 0.05) for y in q]
assert np.allclose(lowered, by_hand[::-1])

# %% [markdown]
# The package's account holds one joint risk for each open outcome, in place of the single risks. The proof needs no change.
# An outcome that arrives replaces its joint risk by a sum of excesses, which is no larger. And adding an unadjusted
# forecast to a group lowers that sum at every $y$, or leaves it as it is. Forecasts that differ in any other way, such as an
# age group, have different outcomes, and are never grouped.
#
# ## A real season
#
# A real round has hundreds of forecasts, and the package gives each its own step, which gains more than one $k$ for all.
# On the square-root scale, a forecast moves its median by 0, 0.1, 0.3, 0.6 or 1 of the proposed change, and its width
# likewise. Of these 25 moves it takes the one with the lowest sum of two terms: its expected WIS if the proposal is
# right, and a *price* times the joint risk of its week. The price is the lowest at which the round keeps the rule. The proof does not care
# how a round chooses.
#
# `max_harm` puts any method under the limit, and {term}`guarded` is `pretrained` with `max_harm=0.05`. `pf.explain_limit`
# reads the account back. We check its first round, in which no two forecasts share a week, against our own `risk`, and draw the season in {numref}`fig-account`.

# %%
result = pf.update_predictions(
    forecasts, "guarded", versions=versions, max_harm=max_harm
)
accounts = pf.explain_limit(result, latest=False).query("account == 'main'")

first = accounts.iloc[0]
original, issued = (
    rows[rows.forecast_date == first.forecast_date].pivot(
        index=["location", "horizon"], columns="quantile", values="prediction"
    )
    for rows in result.values()
)
risks = [
    risk(old, new, original.columns.to_numpy(), max_harm)
    for old, new in zip(original.to_numpy(), issued.to_numpy(), strict=True)
]
print(f"By hand: {sum(risks):.2f}. The package: {first.open_risk:.2f}.")

# %% tags=["check", "active-py"]
assert np.isclose(sum(risks), first.open_risk)

# %% tags=["remove-input"]
book.harm.account_chart(accounts)

# %% [markdown] caption="fig-account"
# The account of {{ model }} under `guarded`, just after each round, and how much of the proposed change the round
# made. The account is the known excess plus the open risk.<study> Until the peak in January, each round uses all the
# room that the account has.</study>

# %% tags=["remove-cell"]
made = (accounts.moved / accounts.proposed).set_axis(accounts.forecast_date)
whole = by_round.sum()
bad_day = accounts.set_index("forecast_date").loc[day]
gained = bad_day.original_wis - bad_day.issued_wis
allowed = max_harm * bad_day.original_wis

# %% [markdown] tags=["study"]
# The limit did not see the turn coming. On the bad day it let through {{ made[day]:.0% }} of the proposed change. The
# outcomes known by then had put the account {{ gained + allowed:,.0f }} below zero, before its open risks. Of that room, {{ gained / (gained + allowed):.0% }} was
# what the method had gained so far. The rest was the allowance of 5%, which builds up whether it gains or not. Revisions
# aside, the round could not lose more than that room. The season's WIS ended {{ whole.guarded / whole.original - 1:verdict }}, against
# {{ whole.pretrained / whole.original - 1:verdict }} with no limit. After the peak, the forecasts were small beside the
# allowance, and the limit no longer held them back.

# %% tags=["check", "active-py"]
assert (accounts.balance <= 0).all() and gained > 0
assert (made[made.index > "2026-01-15"] > 0.999).all()
early = accounts[accounts.forecast_date <= day]
assert (early.balance > -0.01 * early.proposed).all() and made[day] < 0.6

# %% [markdown]
# ## What the limit costs
#
# A tighter limit protects more and gains less. Move the slider in {numref}`fig-gain-against-limit` to see both, for
# `pretrained` on three hubs in 2025-26.

# %% tags=["remove-input"]
limits = [0.01, 0.05, 0.09, np.inf]
swept = book.season.under_limits(data, limits, lower_limit=0)
book.harm.limit_explorer(swept)

# %% [markdown] caption="fig-gain-against-limit"
# WIS after `pretrained` in 2025-26, under the limit that the slider sets (the solid line). Each dot is one model and
# target, and its faint twin has no limit. The average is the geometric mean over models, and then over hubs.<study> The limit cuts the losses, and
# takes most from the largest gains.</study>

# %% tags=["remove-cell"]
free = season.loc["pretrained"]
ours = season.loc["guarded"]

# %% [markdown] tags=["study"]
# Under the limit of 5%, the worst of {{ ours.models.All:d }} models and targets is {{ ours.worst.All - 1:verdict }}, against
# {{ free.worst.All - 1:verdict }} with no limit. The cost falls on poor models, which need large corrections at once and must
# first earn them. On RespiCast the average model goes from {{ free.ratio.RespiCast - 1:verdict }} to
# {{ ours.ratio.RespiCast - 1:verdict }}.
#
# :::{important}
# We designed the limit after seeing 2025-26, and compared four ways of choosing the moves on it. So the gain of `guarded`
# here is not {term}`out of sample`. The {ref}`results page <first-test>` has a test of the limit, without the joint risk, on nine
# seasons that its design had not seen.
# :::

# %% tags=["check", "active-py"]
assert ours.worst.All <= 1.05 < free.worst.All
cost = (ours.ratio - free.ratio).drop("All")
assert cost.idxmax() == "RespiCast"

# %% [markdown]
# (revisions-pass-the-limit)=
# ## When revisions pass the limit
#
# The theorem needs outcomes that stand, and real ones are revised. First reports of admissions are usually too low. A method
# that lowers forecasts then seems to do less harm than it does, and the account spends room that a revision later takes
# away.
#
# To see this, we take a method that is bad on purpose: it halves every forecast. We run it under the limit of 5% on every model of
# the US Covid-19 hub, and look at the one that ends worst. {numref}`tab-revised` has its season.


# %%
def halved(forecasts, outcomes, past):
    return forecasts.prediction / 2


covid = "us_covid_2025_26"
halving = pf.by_round(halved)
each = pf.benchmark(halving, covid, max_harm=0.05, data=data)
worst = each.loc[each.ratio.idxmax()]

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    season_halved = pf.update_predictions(
        book.load(covid, data),
        halving,
        models=worst.model,
        target_types=worst.target_type,
        versions=book.load_versions(covid, data),
        max_harm=0.05,
    )
    own = pf.explain_limit(season_halved, latest=False)
last = own.iloc[-1]

# %% tags=["remove-input"]
facts = {
    "Rounds": len(own),
    "Rounds with an overdrawn account": own.overdrawn.sum(),
    "WIS so far, as the last round saw it": book.verdict(
        last.issued_wis / last.original_wis - 1, 2
    ),
    "The season's WIS, on final outcomes": book.verdict(
        last.final_ratio - 1, 2
    ),
}
pd.DataFrame({"The season": facts.keys(), "Result": map(str, facts.values())})

# %% [markdown] caption="tab-revised"
# The season of {{ worst.model }} with every forecast halved, as far as the limit allowed.<study> No round saw a
# problem, and yet the season ended past the limit.</study>

# %% [markdown] tags=["study"]
# Each round kept the rule on the outcomes as they stood. Then some outcomes were revised after the last round, when nothing
# could be done about it. Only a look back shows this, so `explain_limit` and `compare` warn of it. The model passed the
# limit by little, and it was the only one of {{ len(each):d }}. But nothing bounds a revision, so nothing bounds
# how far it can pass. The {ref}`results page <past-the-limit>` counts such cases for all methods.
#
# An outcome in the wrong unit is a very large revision that is yet to come. The package looks for such
# {ref}`numbers in doubt <numbers-in-doubt>`, and issues those forecasts unadjusted.

# %% tags=["check", "active-py"]
assert 1.05 < last.final_ratio < 1.06 and not own.overdrawn.any()
assert (each.ratio > 1.05).sum() == 1
assert any("passed its limit" in str(one.message) for one in caught)

# %% [markdown]
# ## The study's methods under the limit
#
# The limit works for any method, such as the study's {term}`CQR` and {term}`QSA` on the Covid-19 forecasts of 2021. In
# {doc}`chapter 6 <06_real_time>` some of them did great harm in real time. {numref}`tab-study-limited` runs them on all
# rounds, clipped at zero, with and without the limit. We start the season on 1 January, so that 2021 has one account.

# %% tags=["hide-input"]
parts = {}
for name, short in {"UK": "uk", "Europe": "hub"}.items():
    study = book.load(short, data)
    for column, limit in {"no limit": None, "limit": 0.05}.items():
        means = pf.score_methods(
            study,
            by=["model", "target_type"],
            lower_limit=0,
            max_harm=limit,
            season_start="01-01",
        ).query("method != 'original'")
        each = means[["wis", "original_wis"]].mul(means.n, axis=0)
        each = each.groupby(
            [means.method, means.model, means.target_type]
        ).sum()
        total = each.groupby("method").sum()
        parts[name, f"All, {column}"] = total.wis / total.original_wis - 1
        worst = (each.wis / each.original_wis).groupby("method").max()
        parts[name, f"Worst, {column}"] = worst - 1
studied = pd.DataFrame(parts).loc[list(pf.STUDY_METHODS)]
both = pd.concat({name: studied[name] for name in ("UK", "Europe")})
both.iloc[:, [0, 2, 1, 3]].map(book.verdict).rename_axis(["Data", "method"])

# %% [markdown] caption="tab-study-limited"
# WIS of the study's five methods and of multiplicative CQR, in real time, against the unadjusted forecasts, with no limit and with one of 5%: over all
# forecasts, and for the worst model and target.

# %% [markdown] tags=["study"]
# Multiplicative CQR explodes, and yet under the limit no model is more than
# {{ studied.filter(like="Worst, limit").max(axis=None):.1% }} worse. On these data, which have no revisions, the limit makes a bad method nearly harmless. It does not
# make it good, and it takes part of a good method's gain. In the UK's 13 weeks, uniform QSA goes from
# {{ studied["UK", "All, no limit"].qsa_uniform:verdict }} to {{ studied["UK", "All, limit"].qsa_uniform:verdict }}. A short
# season leaves little time to earn larger moves.

# %% tags=["check", "active-py"]
assert studied.filter(like="Worst, limit").max(axis=None) <= 0.05
assert studied["Europe", "All, no limit"].cqr_multiplicative > 1000
uniform = studied.loc["qsa_uniform", "UK"]
assert uniform["All, no limit"] < uniform["All, limit"] < 0

# %% [markdown]
# ## What to remember
#
# - A method that gains in most weeks can lose a season in two, because scores are largest at the peak.
# - The most that an adjustment can cost is finite, and lies at one of the original quantiles.
# - Count each open forecast at its worst, and keep the account at or below zero. The season's summed WIS is then at most
#   $1 + \varepsilon$ times the original's, provided that every outcome comes and is not revised.
# - Forecasts of one place and week meet one outcome, so their joint risk is enough.
# - The limit costs part of the gain, most of all in a short season and for a poor model.
# - The account needs the unadjusted forecasts, so a weekly run {ref}`keeps a record <weekly-record>`.
#
# ## Exercises
#
# :::{admonition} Exercise 9.1
# Widen the forecast $(90, 100, 110)$, at the levels 0.25, 0.5 and 0.75, to $(75, 100, 125)$. Work out its risk by hand, with
# $\varepsilon = 0.05$. Why is it lower than that of raising the forecast by 15?
# :::

# %% tags=["solution"]
wider = np.array([75.0, 100, 125])
print([round(float(excess(q, wider, y, levels, 0.05)), 2) for y in q])

# %% [markdown] tags=["solution"]
# The risk is 4.83, at the outcome 100. An outer quantile that moves outwards costs only a quarter of the distance, and
# the median has not moved. That is why the package chooses the steps for the median and the width separately.

# %% [markdown]
# :::{admonition} Exercise 9.2
# Be the adversary. In the loop of {numref}`tab-account-by-hand`, let the method propose random quantiles, and choose each
# outcome *after* the forecast is issued, to make the excess as large as you can. Play 50 weeks. How much worse can you make
# the total WIS?
# :::

# %% tags=["solution"]
rng = np.random.default_rng(0)
account = old = new = 0.0
for _ in range(50):
    a = issue(q, np.sort(rng.normal(100, 30, 3)), account, levels, 0.05)
    y = q[np.argmax([excess(q, a, one, levels, 0.05) for one in q])]
    account += excess(q, a, y, levels, 0.05)
    old += pf.wis([q], [y], levels)
    new += pf.wis([a], [y], levels)
print(f"{(new / old).item() - 1:.2%} worse")

# %% [markdown] tags=["solution"]
# Very nearly 5%, and never more. The worst outcome is one of the original quantiles, by equation {eq}`eq-risk`. So the
# theorem cannot be improved.

# %% tags=["check", "active-py"]
assert 1.049 < new / old <= 1.05 + 1e-9

# %% [markdown]
# :::{admonition} Exercise 9.3
# A simpler rule would be to use the method in full until the known scores are 5% worse, and then to stop. Give a season
# in which that rule ends far more than 5% worse. What does the account have that this rule lacks?
# :::

# %% [markdown] tags=["solution"]
# Let the method do no harm for ten quiet weeks, and then make one huge mistake at the peak. The rule stops only after the
# damage is done, and with four-week forecasts up to three more rounds are already out. The account sets aside the risk of
# each forecast *before* it is issued.

# %% [markdown]
# :::{admonition} Exercise 9.4
# The limit is on a sum. In `result`, which place fared worst over the season? Use `pf.eval_methods`.
# :::

# %% tags=["solution"]
places = pf.eval_methods(result, "location", confidence=None)
places["place"] = [book.place_name(hub, code) for code in places.location]
places.nlargest(3, "relative_change")[["place", "relative_change"]]

# %% [markdown] tags=["solution"]
# A single place can be over the limit, since other places pay for it. One account for each place would give each its own limit,
# but then no place's gain could pay for another's risk, and less would be gained.

# %% tags=["check", "active-py"]
assert places.relative_change.max() > 0.05

# %% [markdown]
# :::{admonition} Exercise 9.5
# Two forecasts of the same week are both $(90, 100, 110)$, and we raise both by 15. What is their joint risk? When does
# the joint risk save nothing?
# :::

# %% tags=["solution"]
print(f"{joint_risk([(q, q + 15), (q, q + 15)], levels, 0.05):.2f}")

# %% [markdown] tags=["solution"]
# It is 29.33, the sum of their risks. Nothing is saved when one outcome is the worst for them all. Real forecasts of one
# week differ from round to round, and so do their worst outcomes.

# %% [markdown]
# :::{admonition} For the class
# A team's ranking depends on the season's total, while a hospital cares about its own town in the peak week. Whom does
# this limit protect? What limit would the hospital ask for, and what would it cost?
# :::
#
# ## Further reading
#
# The idea of spending only what has been gained over a trusted default is not new. {cite:t}`wu2016` use it for bandit
# problems, and {cite:t}`bernasconi2021` for online optimisation. The nearest work that we found is that of
# {cite:t}`li2023`, who keep a learnt policy's cost within a factor of a trusted one's, and also reserve for costs that
# are not yet known. What this chapter adds is the use for quantile forecasts: WIS has no bound, but the risk is finite and
# exact. For forecasts, the quantile tracker of {cite:t}`ding2025` promises no worse a pinball loss, but only in the long run.
