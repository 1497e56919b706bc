"""Row filters written as text, such as ``location!=US`` or ``horizon>=0``."""

import operator
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from postforecasts.core.arrays import Bools
from postforecasts.core.errors import PostforecastsError, require_known
from postforecasts.core.levels import is_level

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_ALIASES = {"target": "target_type", "model_id": "model", "reference_date": "forecast_date"}


def column_named(name: str, table: pd.DataFrame) -> str:
    """The table's column for a name that may be the hub's own."""
    column = name if name in table else _ALIASES.get(name, name)
    require_known("column", column, [other for other in table.columns if not other.startswith("_")])
    return column


@dataclass(frozen=True)
class Condition:
    """A filter for ``where`` whose values may hold any character, even the comma that separates them in text.

    The ``relation`` is ``=`` or ``!=``, for any or none of the ``values``, or one of ``<``, ``<=``, ``>`` and ``>=``.
    The values are text, and are read as numbers or dates where the column holds those.

    >>> table = pd.DataFrame({"model": ["a, b", "c"], "horizon": [-1, 2]})
    >>> Condition("model", "=", ("a, b",)).holds(table)
    array([ True, False])
    >>> Condition.parse("horizon>=0")
    Condition(column='horizon', relation='>=', values=('0',))
    """

    column: str
    relation: str
    values: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> "Condition":
        match = re.fullmatch(r"\s*([^!<>=]+?)\s*(!=|<=|>=|==?|<|>)\s*(.+)", text)
        if not match:
            raise PostforecastsError(
                f"Cannot read the filter {text!r}. Write it like location!=US, horizon=0,1 or horizon>=0."
            )
        column, relation, listed = match.groups()
        values = tuple(value.strip() for value in listed.split(","))
        return cls(column, relation.replace("==", "="), values)

    def holds(self, table: pd.DataFrame) -> Bools:
        column = table[column_named(self.column, table)]
        values = self._values_like(column)
        if self.relation in _ORDERINGS:
            return _ORDERINGS[self.relation](column, values[0]).to_numpy(dtype=bool)
        found = is_level(column, values) if column.name == "quantile" else column.isin(values).to_numpy()
        return found if self.relation == "=" else ~found

    def _values_like(self, column: pd.Series) -> list:
        try:
            if pd.api.types.is_numeric_dtype(column):
                return [float(value) for value in self.values]
            if pd.api.types.is_datetime64_any_dtype(column):
                return list(pd.to_datetime(list(self.values), format="ISO8601"))
        except ValueError:
            raise PostforecastsError(
                f"The filter on {self.column} needs a number or a date (2024-01-31), not {','.join(self.values)}."
            ) from None
        return list(self.values)


def filter_rows(table: pd.DataFrame, conditions: list[Condition] | tuple[Condition, ...]) -> pd.DataFrame:
    keep = np.ones(len(table), dtype=bool)
    for condition in conditions:
        keep &= condition.holds(table)
    return table if keep.all() else table[keep]
