"""A study as the API handles it: as text, so that the process that answers HTTP builds no model."""

from dataclasses import dataclass
from typing import Self

import orjson

from schemas import studies
from schemas.base import encode
from schemas.study import QueuedStudy
from workers import records


@dataclass(frozen=True)
class Submission:
    kind: str
    spec: bytes
    """The canonical request, as JSON."""
    digest: str

    @classmethod
    def of(cls, study: QueuedStudy) -> Self:
        return cls(study.kind, encode(study.spec), records.digest(study.spec))

    def check(self) -> float:
        """Refuse an invalid or impossible request; else return rough seconds on one core."""
        return studies.load_study(orjson.loads(self.spec)).check()
