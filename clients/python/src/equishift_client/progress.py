"""A progress bar in plain ASCII, which any console and any notebook can show."""

import sys

from equishift_client.results import Job

_WIDTH = 30


def draw_bar(job: Job) -> None:
    """Redraw the bar on standard error, and end its line when the job ends."""
    if sys.stderr is None:  # A program started without a console has none.
        return
    done = int(job.progress * _WIDTH)
    left = "" if job.seconds_left is None or job.has_ended else f", {job.seconds_left:.0f} s left"
    line = f"[{'#' * done}{'.' * (_WIDTH - done)}] {job.progress:4.0%} {job.status}{left}{_so_far(job)}"
    print(f"\r{line:<99}", end="\n" if job.has_ended else "", file=sys.stderr, flush=True)


def _so_far(job: Job) -> str:
    """Return a design's cost and risk after its last round."""
    estimate = job.estimate or {}
    if job.has_ended or estimate.get("round") is None:
        return ""
    found = {"cost": estimate.get("mean_cost"), "risk": estimate.get("failure_probability")}
    return "".join(f", {name} {value:.3g}" for name, value in found.items() if value is not None)
