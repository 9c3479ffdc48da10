"""Which parameters tell an ensemble's failing members from the rest."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from scipy import special

from equishift.arrays import Array
from equishift.studies.results import Predictor

SIGNIFICANT = 0.05
_MOST = 5
_LEAST_FOR_EXTREMES = 8
"""With fewer members, one in the middle that happens to be safe would make any parameter's extremes risky."""


def find_predictors(parameters: Mapping[str, Array], failure: Array) -> tuple[Predictor, ...]:
    """Return the parameters whose ranks best follow those of the members' `failure` probabilities.

    A parameter may also be dangerous at both ends, so its distance from the median is tried as well. Under
    a shuffle of M members, Spearman's ρ·√(M − 1) is about standard normal, and Bonferroni's bound allows for
    having picked the best of many.
    """
    if not parameters or not np.ptp(failure):
        return ()
    names, values, count = list(parameters), np.array(list(parameters.values())), len(failure)
    ranks, risk = np.array([_ranks(row) for row in values]), _standardised(_ranks(failure))
    rising = _standardised(ranks) @ risk
    outward = _standardised(np.abs(ranks - (count - 1) / 2)) @ risk * (count >= _LEAST_FOR_EXTREMES)
    correlations = np.minimum(np.maximum(np.abs(rising), outward), 1.0)
    p_values = np.minimum(3 * len(names) * special.ndtr(-correlations * np.sqrt(count - 1)), 1.0)

    def side(index: int) -> Literal["high", "low", "extreme"]:
        return "extreme" if outward[index] > abs(rising[index]) else "high" if rising[index] > 0 else "low"

    return tuple(
        Predictor(
            parameter=names[index],
            fails_when=side(index),
            correlation=float(correlations[index]),
            p_value=float(p_values[index]),
            mean_in_failures=float(np.average(values[index], weights=failure)),
            mean_in_successes=float(np.average(values[index], weights=1 - failure)),
        )
        for index in np.argsort(-correlations.round(12), kind="stable")[:_MOST].tolist()
    )


def _ranks(values: Array) -> Array:
    """Return the ranks from 0, with equal values sharing their mean."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts + 1) / 2)[places], dtype=np.float64)


def _standardised(rows: Array) -> Array:
    centred = rows - rows.mean(axis=-1, keepdims=True)
    return np.asarray(centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-300))
