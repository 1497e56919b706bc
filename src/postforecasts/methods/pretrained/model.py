"""From features and coefficients to adjusted quantiles."""

from collections.abc import Mapping

import numpy as np

from postforecasts.core.arrays import Floats
from postforecasts.methods.pretrained.features import SIGNALS, Situation, inside
from postforecasts.methods.pretrained.history import root

Coefficients = dict[str, dict[str, float]]  # by part, then by feature

DEGREES_OF_FREEDOM = 5
_SETTING = ("constant", "lead", "few_locations", "own_width")
_TRUST = (*_SETTING, "overdue", "behind_recent", "behind_season", "behind_local", "surprise", "newness")
_MISSES = ("miss_recent", "miss_season", "miss_local")
_WIDTH = (*_SETTING, "gap", "disagreement", "noise", "growth", "revision_size", *_MISSES)
#: The five linear parts of the model, and the features of each.
PARTS: dict[str, tuple[str, ...]] = {
    "opinion": SIGNALS,
    "trust_centre": _TRUST,
    "trust_spread": _TRUST,
    "width_below": _WIDTH,
    "width_above": _WIDTH,
}
HEADS = tuple(PARTS)[1:]
VERDICT = ("left_alone", "median", *PARTS)


def linear(coefficients: Mapping[str, float], features: Mapping[str, Floats]) -> Floats:
    """The sum of each feature times its coefficient."""
    return np.sum([value * features[name] for name, value in coefficients.items()], axis=0)


def second_opinion(coefficients: Mapping[str, float], situation: Situation) -> Floats:
    """The median that the outcomes alone suggest."""
    return np.maximum(situation.latest + linear(coefficients, situation.features), 0)


def shape(levels: Floats) -> Floats:
    """The baseline's quantiles about its median, for a width of 1: those of Student's t."""
    from scipy.special import stdtrit

    return stdtrit(DEGREES_OF_FREEDOM, inside(levels))


def verdict(coefficients: Coefficients, situation: Situation) -> dict[str, Floats]:
    """The five numbers that, with its median, settle each forecast's adjustment; then the features."""
    from scipy.special import expit

    opinion = second_opinion(coefficients["opinion"], situation)
    features = situation.against(opinion)
    heads = {head: linear(coefficients[head], features) for head in HEADS}
    return {
        "left_alone": situation.left_alone.astype(float),
        "median": situation.median,
        "opinion": opinion,
        "trust_centre": expit(heads["trust_centre"]),
        "trust_spread": expit(heads["trust_spread"]),
        "width_below": situation.unit * np.exp(heads["width_below"]),
        "width_above": situation.unit * np.exp(heads["width_above"]),
    } | features


def blend(levels: Floats, quantiles: Floats, verdicts: Mapping[str, Floats]) -> Floats:
    """Move the centre and the spread towards the baseline's, each as far as it is trusted."""
    numbers = {name: verdicts[name][:, None] for name in VERDICT}
    median = numbers["median"]
    centre = median + numbers["trust_centre"] * (numbers["opinion"] - median)
    own_offsets = root(np.sort(quantiles, axis=1)) - median
    width = np.where(levels < 0.5, numbers["width_below"], numbers["width_above"])
    baseline_offsets = width * shape(levels)
    roots = centre + own_offsets + numbers["trust_spread"] * (baseline_offsets - own_offsets)
    return np.where(numbers["left_alone"] > 0, quantiles, np.maximum(roots, 0) ** 2)
