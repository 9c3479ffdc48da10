"""The kinds of series that several figures ask the service for."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from equishift_client import Client

Array = NDArray[np.float64]
Document = dict[str, Any]

LOGISTIC = {"kind": "logistic", "growth_rate": 2, "crowding": 1}
LOGISTIC_STEP = 0.2
"""The paper's ε = μ/10A."""
UNIVERSAL_COST = {"kind": "bilinear", "eta": 1}
TRIALS = 1000


class Curve(NamedTuple):
    x: Array
    y: Array


class Odds(NamedTuple):
    """Success rates with their 95% intervals."""

    duration: Array
    success: Array
    low: Array
    high: Array


def printed(formula: str, steps: int = 1) -> Document:
    return {"kind": "published", "formula": formula, "steps": steps}


def stable_branch(client: Client, model: Document, state: float, controls: tuple[float, float]) -> Curve:
    """Return q*(λ) through `state` at λ = 0, as far towards each of `controls` as it stays stable."""
    down, up = (
        client.branch({"model": model, "start": {"state": state}, "target": {"control": control}})
        for control in controls
    )
    return Curve(np.append(down.control[::-1], up.control), np.append(down.state[::-1], up.state))


def unstable_branch(client: Client, drift: str, state: float, controls: tuple[float, float]) -> Curve:
    """Return an unstable q*(λ). In one coordinate, it is a stable branch of −F under the control −λ."""
    reversed_model = {"kind": "expression", "variables": "q", "drift": f"-({drift})"}
    control, states = stable_branch(client, reversed_model, state, (-controls[0], -controls[1]))
    return Curve(-control, states)


def odds_by_duration(client: Client, simulation: Document, durations: Iterable[float]) -> Odds:
    sweep = {"field": "duration", "values": list(durations)}
    result = client.simulate({**simulation, "sweep": sweep}, progress=False)
    fewest, most = np.array([point.failure_interval for point in result.points]).T
    return Odds(np.array(sweep["values"]), result.success_rates, 1 - most, 1 - fewest)
