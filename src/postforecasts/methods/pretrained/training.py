"""Fitting the coefficients: first the baseline, then how far to trust it and how wide to make it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from postforecasts.core.arrays import Floats, Ints, divide, kernel
from postforecasts.methods.pretrained.features import Situation
from postforecasts.methods.pretrained.history import root
from postforecasts.methods.pretrained.model import HEADS, PARTS, Coefficients, second_opinion, shape

RIDGE = {
    "opinion": 3e-3,
    "trust_centre": 5e-4,
    "trust_spread": 5e-4,
    "width_below": 5e-3,
    "width_above": 5e-3,
}
#: The constant is all but free, and these three vary a third as much as the other features.
RIDGE_SHARE = {"constant": 0.02, "behind_recent": 1 / 9, "behind_season": 1 / 9, "behind_local": 1 / 9}
#: A model whose loss stays above this share of the original's has gained too little.
ENOUGH = 0.98
#: Such a model counts this many times more, so that good models do not pay for poor ones.
CAUTION = 3.0
#: On real data the loss aims at levels this much further out, since a new hub holds surprises of its own.
MARGIN = 1.1
SMOOTHING = 0.05  # of a unit: rounds the corner of the pinball loss
CENTRE, SPREAD, BELOW, ABOVE = range(len(HEADS))


@dataclass(frozen=True)
class Example:
    """One model, target and season to learn from."""

    situation: Situation
    rows: Ints  # its forecasts among the situation's
    outcomes: Floats  # final, for those rows
    weight: float
    #: Simulated ideal forecasts teach when to keep out, but nothing about epidemics.
    is_real: bool = True

    def take(self, values: Floats) -> Floats:
        return values[self.rows]

    def design(self, features: dict[str, Floats], part: str, without: Collection[str]) -> Floats:
        """A column for each feature of one part of the model. Those in ``without`` are zero."""
        matrix = np.zeros((len(self.rows), len(PARTS[part])))
        for column, name in enumerate(PARTS[part]):
            if name not in without:
                matrix[:, column] = self.take(features[name])
        return matrix

    @property
    def row_weights(self) -> Floats:
        """Runaway forecasts are weighted down, or they alone would decide."""
        reach = self.take(self.situation.median + self.situation.spread)
        return np.minimum(divide(6 * self.take(self.situation.level), reach, 1), 1) ** 2


def train(examples: Sequence[Example], without: Collection[str] = ()) -> Coefficients:
    """Fit on examples that share their levels. The features named in ``without`` get a coefficient of zero."""
    from scipy.optimize import minimize

    opinion = _fit_opinion([example for example in examples if example.is_real], without)
    objective = Objective(examples, opinion, without)
    best = minimize(objective, np.zeros(objective.size), jac=True, method="L-BFGS-B", options={"ftol": 1e-7})
    return {"opinion": opinion} | objective.coefficients(best.x)


def _fit_opinion(examples: Sequence[Example], without: Collection[str]) -> dict[str, float]:
    """Median regression of the outcome's distance from the latest report, by reweighted least squares."""
    designs = []
    distances = []
    row_weights = []
    for example in examples:
        situation = example.situation
        distance = root(example.outcomes) - example.take(situation.latest)
        weight = divide(example.weight, np.abs(distance).sum(), otherwise=0)
        designs.append(example.design(situation.features, "opinion", without))
        distances.append(distance)
        row_weights.append(np.full(len(distance), weight))
    x = np.concatenate(designs)
    y = np.concatenate(distances)
    units = np.concatenate([example.take(example.situation.unit) for example in examples])
    weights = np.concatenate(row_weights)
    weights = weights / (weights @ np.abs(y))

    slopes = np.zeros(x.shape[1])
    ridge = RIDGE["opinion"] * np.eye(len(slopes))
    for _ in range(25):
        smoothed_errors = np.hypot(y - x @ slopes, 2 * SMOOTHING * units)
        weighted = x.T * (weights / smoothed_errors)
        slopes = np.linalg.solve(weighted @ x + ridge, weighted @ y)
    return dict(zip(PARTS["opinion"], slopes.tolist(), strict=True))


class _Rows(NamedTuple):
    """The forecasts to learn from. Distances are from each one's median, in its unit."""

    weights: Floats
    gaps: Floats  # the distance to the baseline's median
    errors: Floats  # to the outcome
    own: Floats  # (forecasts, levels), to its own quantiles
    designs: list[Floats]  # the features of each head

    @classmethod
    def of(cls, example: Example, coefficients: dict[str, float], without: Collection[str]) -> "_Rows":
        situation = example.situation
        opinion = second_opinion(coefficients, situation)
        features = situation.against(opinion)
        median = example.take(situation.median)
        unit = example.take(situation.unit)
        roots = root(np.sort(example.take(situation.series.quantiles), axis=1))
        return cls(
            weights=example.row_weights * unit,
            gaps=(example.take(opinion) - median) / unit,
            errors=(root(example.outcomes) - median) / unit,
            own=(roots - median[:, None]) / unit[:, None],
            designs=[example.design(features, head, without) for head in HEADS],
        )

    @classmethod
    def joined(cls, parts: Sequence["_Rows"]) -> "_Rows":
        return cls(
            weights=np.concatenate([part.weights for part in parts]),
            gaps=np.concatenate([part.gaps for part in parts]),
            errors=np.concatenate([part.errors for part in parts]),
            own=np.concatenate([part.own for part in parts]),
            designs=[np.concatenate([part.designs[head] for part in parts]) for head in range(len(HEADS))],
        )


class _Head(NamedTuple):
    """One of the four linear parts that are fitted together."""

    design: Floats  # (forecasts, features)
    ridge: Floats  # (features,)
    whitener: Floats  # turns its part of the search's point into its slopes

    @classmethod
    def of(cls, name: str, design: Floats, row_shares: Floats) -> "_Head":
        ridge = RIDGE[name] * np.array([RIDGE_SHARE.get(feature, 1) for feature in PARTS[name]])
        curvature = 0.05 * (design.T * row_shares) @ design + 2 * np.diag(ridge)  # a rough guess is enough
        return cls(design, ridge, np.linalg.cholesky(np.linalg.inv(curvature)))


class Objective:
    """The weighted mean, over examples, of their pinball loss as a share of the original's, with penalties.

    Its argument is the four heads' coefficients in whitened form, in which the search takes far fewer steps.
    """

    def __init__(
        self, examples: Sequence[Example], opinion: dict[str, float], without: Collection[str]
    ) -> None:
        from scipy.special import ndtr, ndtri

        self.rows = _Rows.joined([_Rows.of(example, opinion, without) for example in examples])
        self.example_of_row = np.repeat(np.arange(len(examples)), [len(example.rows) for example in examples])
        self.shares = np.array([example.weight for example in examples])
        self.shares /= self.shares.sum()

        levels = examples[0].situation.series.levels
        further_out = ndtr(MARGIN * ndtri(levels))
        self.aims = np.array([further_out if example.is_real else levels for example in examples])
        self.shape = shape(levels)

        # With no trust in the baseline, the blend is the original. Each example's loss is then to be 1.
        no_trust = np.tile([-np.inf, -np.inf, 0, 0], (len(self.example_of_row), 1))
        original_losses, _ = self._losses(no_trust)
        original_totals = np.bincount(self.example_of_row, self.rows.weights * original_losses)
        self.weights = self.rows.weights / original_totals[self.example_of_row]

        row_shares = self.weights * self.shares[self.example_of_row]
        row_shares /= row_shares.sum()
        self.heads = [
            _Head.of(name, design, row_shares) for name, design in zip(HEADS, self.rows.designs, strict=True)
        ]
        self.size = sum(len(head.ridge) for head in self.heads)

    def coefficients(self, point: Floats) -> Coefficients:
        return {
            head: dict(zip(PARTS[head], slopes.tolist(), strict=True))
            for head, slopes in zip(HEADS, self._slopes(point), strict=True)
        }

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The value at a point, and the gradient."""
        from scipy.special import expit

        slopes = self._slopes(point)
        outputs = np.column_stack([head.design @ own for head, own in zip(self.heads, slopes, strict=True)])
        losses, pulls = self._losses(outputs)
        ratios = np.bincount(self.example_of_row, self.weights * losses)

        # Caution sets in smoothly around ENOUGH.
        softness = 1 - ENOUGH
        shortfall = (ratios - ENOUGH) / softness
        value = self.shares @ (ratios + CAUTION * softness * np.logaddexp(0, shortfall))
        by_ratio = self.shares * (1 + CAUTION * expit(shortfall))
        by_loss = by_ratio[self.example_of_row] * self.weights
        pulls *= by_loss[:, None]

        gradient = []
        for head, own, pull in zip(self.heads, slopes, pulls.T, strict=True):
            value += head.ridge @ own**2
            by_slope = np.ascontiguousarray(pull) @ head.design + 2 * head.ridge * own
            gradient.append(head.whitener.T @ by_slope)
        return value, np.concatenate(gradient)

    def _slopes(self, point: Floats) -> list[Floats]:
        ends = np.cumsum([len(head.ridge) for head in self.heads])
        parts = np.split(point, ends[:-1])
        return [head.whitener @ part for head, part in zip(self.heads, parts, strict=True)]

    def _losses(self, outputs: Floats) -> tuple[Floats, Floats]:
        rows = self.rows
        return _pinball(outputs, rows.gaps, rows.errors, rows.own, self.example_of_row, self.aims, self.shape)


@kernel
def _pinball(
    outputs: Floats, gaps: Floats, errors: Floats, own: Floats, example: Ints, aims: Floats, shape: Floats
) -> tuple[Floats, Floats]:
    """The smoothed loss of each blended forecast, in units, and its derivative by the output of each head.

    The pinball loss is (τ − ½) e + |e| / 2, and the smoothing rounds off |e|.
    """
    losses = np.zeros(len(gaps))
    pulls = np.zeros(outputs.shape)
    for i in range(len(gaps)):
        trust_centre = 1 / (1 + np.exp(-outputs[i, CENTRE]))
        trust_spread = 1 / (1 + np.exp(-outputs[i, SPREAD]))
        width_below = np.exp(outputs[i, BELOW])
        width_above = np.exp(outputs[i, ABOVE])
        centre_error = errors[i] - trust_centre * gaps[i]

        loss = 0.0
        by_centre = by_spread = by_below = by_above = 0.0
        for k in range(len(shape)):
            width = width_below if shape[k] < 0 else width_above
            baseline = shape[k] * width
            error = centre_error - own[i, k] - trust_spread * (baseline - own[i, k])
            size = np.sqrt(error**2 + SMOOTHING**2)
            tilt = aims[example[i], k] - 0.5
            loss += tilt * error + size / 2
            by_quantile = -tilt - error / size / 2
            by_centre += by_quantile
            by_spread += by_quantile * (baseline - own[i, k])
            by_below += by_quantile * min(baseline, 0)
            by_above += by_quantile * max(baseline, 0)

        losses[i] = loss
        pulls[i, CENTRE] = by_centre * gaps[i] * trust_centre * (1 - trust_centre)
        pulls[i, SPREAD] = by_spread * trust_spread * (1 - trust_spread)
        pulls[i, BELOW] = by_below * trust_spread
        pulls[i, ABOVE] = by_above * trust_spread
    return losses, pulls
