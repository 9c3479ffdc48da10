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
    line = f"[{'#' * done}{'.' * (_WIDTH - done)}] {job.progress:4.0%} {job.status}{left}"
    print(f"\r{line:<64}", end="\n" if job.has_ended else "", file=sys.stderr, flush=True)
