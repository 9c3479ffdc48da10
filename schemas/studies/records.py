"""What points keep in plain JSON between processes, and how their outcomes join in a result."""

import base64
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict

import numpy as np
import orjson

from equishift.arrays import Array
from equishift.errors import Notice
from equishift.simulation.estimator import Record
from schemas.base import Schema, encode
from schemas.errors import error_from


def pack(array: Array) -> str:
    """Return an array's numbers as text, bit for bit and infinities included."""
    return base64.b64encode(np.ascontiguousarray(array, dtype="<f8").tobytes()).decode()


def unpack(text: str) -> Array:
    """Return the numbers that `pack` was given, in one flat array."""
    return np.frombuffer(base64.b64decode(text), dtype="<f8").astype(np.float64)


def plain(document: Schema) -> Record:
    record: Record = orjson.loads(encode(document))
    return record


def notice_records(notices: Iterable[Notice]) -> list[Record]:
    return [asdict(notice) for notice in notices]


def raise_if_all_failed(outcomes: Sequence[Record]) -> None:
    """Raise the first point's error if no point has an answer."""
    if all(outcome.get("error") for outcome in outcomes):
        raise error_from(outcomes[0]["error"])


def summary_warnings(outcomes: Sequence[Record]) -> list[Record]:
    """Return the first warning of each kind, saying how many points have it unless all have the same."""
    if len(outcomes) == 1:
        return list(outcomes[0].get("warnings", ()))
    first: dict[tuple[str, str | None], Record] = {}
    points: Counter[tuple[str, str | None]] = Counter()
    for outcome in outcomes:
        kinds = {(each["code"], each["pointer"]): each for each in outcome.get("warnings", ())}
        points.update(kinds.keys())
        first |= {kind: warning for kind, warning in kinds.items() if kind not in first}
    warnings = [
        warning
        if all(warning in outcome.get("warnings", ()) for outcome in outcomes)
        else {
            **warning,
            "message": f"At {points[kind]} of {len(outcomes)} points; the first: {warning['message']}",
        }
        for kind, warning in first.items()
    ]
    if failed := sum(bool(outcome.get("error")) for outcome in outcomes):
        message = f"There is no answer at {failed} of {len(outcomes)} points. Each of them has an `error`."
        warnings += notice_records([Notice("points_failed", message)])
    return warnings
