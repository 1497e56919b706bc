"""How far the limit on harm let each round move, and how its account stands."""

from dataclasses import replace

import numpy as np
import pandas as pd

from postforecasts.core import table as tables
from postforecasts.core.arrays import divide
from postforecasts.core.errors import require, warn
from postforecasts.core.formatting import three_digits, verdict
from postforecasts.core.panel import Forecasts
from postforecasts.core.results import Predictions, collect_predictions
from postforecasts.methods.harm import audit
from postforecasts.methods.harm.guard import SEASON, STANDING, UNADJUSTED
from postforecasts.methods.harm.seasons import ACCOUNTS

_FITTED = {tables.FITTED_PREFIX + name: name for name in STANDING}


def explain_limit(updated: Predictions, latest: bool = True) -> pd.DataFrame:
    """One row for each ``account`` and round of the methods that ran under a limit on harm.

    ``proposed`` and ``moved`` sum the distances of the method's quantiles and of the issued ones from the
    originals. ``original_wis`` and ``issued_wis`` sum the season's scores on the outcomes known that day.
    ``open_risk`` is the most that the open forecasts could add, the round's own included. The ``balance`` is
    ``issued_wis`` − (1 + ``max_harm``) × ``original_wis`` + ``open_risk``. It is above zero only if the account is
    ``overdrawn``, and the round is then unadjusted.

    The last two columns look back. ``final_ratio`` is the whole season's WIS over the originals', on ``true_value``.
    Revisions can take it past 1 + ``max_harm`` with no round overdrawn; ``passed_limit`` and a warning then say so.
    It is missing where the table holds only a part of the season, or was stored before results kept their originals.

    Args:
        updated: A result of :func:`update_predictions` or :func:`ensemble_models` with a limit.
        latest: Give only each model and target's latest round; False gives every round.

    >>> import postforecasts as pf
    >>> updated = pf.update_predictions(pf.simulate_hub(2, 8), "guarded")
    >>> bool((explain_limit(updated).balance <= 0).all())
    True
    """
    table = collect_predictions(updated)
    remedy = "Run the method 'guarded', or give `max_harm`."
    require(set(_FITTED) <= set(table.columns), f"The table holds no account of a limit on harm. {remedy}")
    table = table[table[audit.MAX_HARM].notna()]
    require(len(table), f"The table holds no rows of a method with a limit on harm. {remedy}")
    if UNADJUSTED in table and table[UNADJUSTED].notna().all() and set(tables.COLUMNS) <= set(table.columns):
        forecasts = Forecasts(table)
        accounts = _with_final_ratios(standings(table, forecasts.series_columns), forecasts)
    else:
        series = tables.present(table, [*tables.VERSIONS, *tables.SERIES, *tables.KNOWN_TASKS])
        accounts = standings(table, series).assign(final_ratio=np.nan, passed_limit=False)
    if latest:
        last = accounts.groupby(_owner(accounts), dropna=False)["forecast_date"].transform("max")
        accounts = accounts[accounts["forecast_date"] == last]
    return accounts.reset_index(drop=True)


def standings(table: pd.DataFrame, series: list[str]) -> pd.DataFrame:
    """:func:`explain_limit` for every round of rows under a limit, with only what was known on the day."""
    key = [name for name in dict.fromkeys([*series, "forecast_date"]) if name not in ("location", "horizon")]
    rows = table[[*key, *_FITTED]].rename(columns=_FITTED)
    numbers = [name for name in STANDING if name != "account"]
    _, rows = tables.groups(rows, [*key, "account", *numbers])
    balance = rows["issued_wis"] - (1 + rows["max_harm"]) * rows["original_wis"] + rows["open_risk"]
    return rows.assign(account=_account_names(rows["account"]), balance=balance, overdrawn=balance > 0)


def _with_final_ratios(accounts: pd.DataFrame, forecasts: Forecasts) -> pd.DataFrame:
    table = forecasts.table
    unknown = accounts.assign(final_ratio=np.nan, passed_limit=False)
    if not _is_whole(accounts, table):
        return unknown
    columns = {name: table[name].to_numpy() for name in (SEASON, audit.ACCOUNT, audit.MAX_HARM, UNADJUSTED)}
    results = [
        replace(panel, parameters={name: values[panel.rows] for name, values in columns.items()})
        for panel in forecasts.panels
    ]
    ratios = audit.final_ratios(forecasts, results)
    cases = audit.cases_past_limit(ratios)
    if cases:
        warn(audit.past_limit_sentence(cases))

    round_key = [*_owner(accounts), "forecast_date"]
    heads = table.take(forecasts.first_rows).drop_duplicates(round_key)
    seasons = heads[round_key].assign(season=heads[SEASON])
    found = accounts.merge(seasons, "left").merge(ratios, "left")
    return unknown.assign(final_ratio=found["final_ratio"], passed_limit=found["passed_limit"].eq(True))


def _is_whole(accounts: pd.DataFrame, table: pd.DataFrame) -> bool:
    """A part of a season may well be past the limit. Whole ones start from nothing, and hold every move."""
    moved = (table["prediction"] - table[UNADJUSTED]).abs().sum()
    first_rounds = accounts.drop_duplicates([*_owner(accounts), "account"])
    return bool(np.isclose(moved, accounts["moved"].sum()) and (first_rounds["original_wis"] == 0).all())


def account_sentences(accounts: pd.DataFrame, original: str = "unadjusted") -> list[str]:
    """For each model and target, one sentence on its latest round and its main account."""
    subject = [name for name in _owner(accounts) if name != "method"]
    lines = []
    for _, rounds in accounts.groupby([*subject, *tables.present(accounts, ["method"])], dropna=False):
        last = rounds[rounds["forecast_date"] == rounds["forecast_date"].max()]
        names = ", ".join(map(str, last[subject].iloc[0].dropna()))
        limit = f"Under the limit of {100 * last['max_harm'].iloc[0]:g}% this round {_move(last)}"
        lines.append(f"{names}. {limit}; {_record(last.iloc[0], original)}, and {_standing(last)}.")
    return lines


def _owner(accounts: pd.DataFrame) -> list[str]:
    """The columns that say whose an account is, which :func:`standings` puts before the date."""
    return list(accounts.columns[: accounts.columns.get_loc("forecast_date")])


def _account_names(kinds: pd.Series) -> np.ndarray:
    return np.array(ACCOUNTS)[kinds.to_numpy(dtype=int)]


def _move(accounts: pd.DataFrame) -> str:
    proposed = accounts["proposed"].sum()
    if not proposed:
        return "had no change to make"
    return f"made {min(accounts['moved'].sum() / proposed, 1):.0%} of the proposed change"


def _record(account: pd.Series, original: str) -> str:
    """A weekly run adds the columns that say what its account could not count."""
    since = account.get("since")
    is_afresh = not pd.isna(since)
    if is_afresh and since == account["forecast_date"]:
        return "its account starts afresh, from zero"
    span = f"since the account started afresh on {str(since)[:10]}" if is_afresh else "this season"
    if account.get("unconfirmed"):
        span = f"in the rounds that the hub holds {span}"
    if not account["original_wis"] and not account["issued_wis"]:
        return f"nothing issued {span} has an outcome yet"

    change = verdict(float(divide(account["issued_wis"], account["original_wis"], 1)) - 1)
    if change.endswith(("better", "worse")):
        comparison = f"{change} than {original}"
    elif change.endswith("bad"):
        comparison = f"{change} as {original}"
    else:
        comparison = f"{change} from {original}"
    if is_afresh or account.get("unconfirmed"):
        return f"the WIS {span} is {comparison}"
    return f"the season's WIS so far is {comparison}"


def _standing(accounts: pd.DataFrame) -> str:
    overdrawn = accounts[accounts["overdrawn"]]
    if len(overdrawn):
        first = overdrawn.iloc[0]
        which = "the account" if len(accounts) == 1 else f"the account '{first['account']}'"
        return (
            f"{which} is overdrawn by {three_digits(first['balance'])} in WIS (by revised outcomes, or by rounds "
            "that spent what this account does not show), so its forecasts are not changed"
        )
    main = accounts.iloc[0]
    spare = "nothing"
    if -main["balance"] > 1e-6 * main["original_wis"]:
        at_least = "at least " if main.get("unconfirmed") else ""
        spare = f"{at_least}{three_digits(-main['balance'])} in WIS"
    return f"the account has {spare} to spare if every open forecast turns out at its worst"
