"""How the outcomes of several points join in one result."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from equishift.errors import EquishiftError, Notice
from equishift.studies.records import from_record
from equishift.studies.study import Outcome

Found = TypeVar("Found")


def read_outcomes(kind: type[Found], outcomes: Sequence[Outcome]) -> list[Found]:
    """Return each outcome as a `kind`, which has a field `error`; or the first error if all have one."""
    errors = [outcome for outcome in outcomes if isinstance(outcome, EquishiftError)]
    if len(errors) == len(outcomes):
        raise errors[0]
    return [
        kind(error=outcome) if isinstance(outcome, EquishiftError) else from_record(kind, outcome)  # type: ignore[call-arg]
        for outcome in outcomes
    ]


def summarise(warnings: Sequence[Sequence[Notice]], noun: str = "points") -> list[Notice]:
    """Return the first warning of each kind, saying how many have it unless all have the very same."""
    if len(warnings) == 1:
        return list(warnings[0])
    first: dict[tuple[str, str | None], Notice] = {}
    counts: Counter[tuple[str, str | None]] = Counter()
    for own in warnings:
        kinds = {(each.code, each.pointer): each for each in own}
        counts.update(kinds.keys())
        first |= {kind: notice for kind, notice in kinds.items() if kind not in first}
    return [
        notice
        if all(notice in own for own in warnings)
        else replace(
            notice, message=f"At {counts[kind]} of {len(warnings)} {noun}; the first: {notice.message}"
        )
        for kind, notice in first.items()
    ]


def review_errors(outcomes: Sequence[Outcome]) -> list[Notice]:
    """Return a warning if some points have no answer."""
    failed = sum(isinstance(outcome, EquishiftError) for outcome in outcomes)
    message = f"There is no answer at {failed} of {len(outcomes)} points. Each of them has an `error`."
    return [Notice("points_failed", message)] if failed else []
