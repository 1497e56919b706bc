"""An axis of changes in WIS, labelled as better or worse."""

from typing import Any

WORDED = (
    "datum.value == 0 ? 'same' : format(abs(datum.value), '.0%') + (datum.value < 0 ? ' better' : ' worse')"
)


def change_axis(
    channel: Any, field: str = "change", title: str = "WIS against the unadjusted forecasts"
) -> Any:
    return channel(f"{field}:Q", title=title).axis(
        labelExpr=WORDED, tickCount=5, labelOverlap=True, labelSeparation=6
    )
