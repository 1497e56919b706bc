"""What ``auto``, ``pretrained`` and the limit on harm did to the forecasts, in numbers and in words."""

import pandas as pd

from postforecasts.explanation.auto import explain_auto
from postforecasts.explanation.limit import account_sentences, explain_limit
from postforecasts.explanation.pretrained import explain_pretrained, summary_sentences

__all__ = ["explain_auto", "explain_limit", "explain_pretrained", "sentences"]


def sentences(explanation: pd.DataFrame) -> list[str]:
    """Any of the three explanations in words, one line for each model and target."""
    if "trust_centre" in explanation:
        return summary_sentences(explanation)
    if "balance" in explanation:
        return account_sentences(explanation)
    subject = explanation.columns[: explanation.columns.get_loc("forecast_date")]
    lines = []
    for names, reason in zip(explanation[subject].to_numpy(), explanation["reason"], strict=True):
        lines.append(f"{', '.join(map(str, names))}. {reason}")
    return lines
