"""How much of the store one queued request may take."""

from equishift.errors import TooLargeError
from equishift.simulation.estimator import Record
from schemas.base import encode

MAX_POINTS = 1000
MAX_POINT_COORDINATES = 10_000
"""Points times coordinates, to which the size of a result is proportional."""
MAX_POINT_ENTRIES = 200_000
"""Points times the members or the work samples that each of them lists."""
MAX_SPEC_BYTES = 64 * 2**20
"""For the specs of all points together."""


def check_points(count: int, size: int, spec: Record, pointer: str) -> None:
    """Refuse `count` points like `spec`, of `size` coordinates each, if they would be too much to store."""
    entries = len(spec["ensemble"]["members"]) if spec.get("ensemble") else spec.get("work_samples") or 1
    by_size = min(MAX_POINT_ENTRIES // entries, MAX_SPEC_BYTES // len(encode(spec)))
    if count > (most := min(MAX_POINTS, MAX_POINT_COORDINATES // size, max(1, by_size))):
        raise TooLargeError(
            f"This asks for {count} points, and the limit for a request of this size is {most}. Split it "
            "into several requests, or use fewer coordinates, rows, members or work samples.",
            pointer,
        )
