"""What every benchmark does the same way: time a call, and print a table."""

import platform
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path


def best_seconds(
    call: Callable[[], object], repeats: int = 5, clock: Callable[[], float] = time.perf_counter
) -> float:
    """Return the shortest of several timings, after one call that warms caches and compiles."""
    call()
    timings = []
    for _ in range(repeats):
        began = clock()
        call()
        timings.append(clock() - began)
    return min(timings)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(
            f"| {' | '.join(f'{cell:.3g}' if isinstance(cell, float) else str(cell) for cell in row)} |",
            flush=True,
        )


def print_machine() -> None:
    """Print the processor and the Python version, which every figure depends on."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    print(f"{names[0] if names else platform.machine()}, Python {platform.python_version()}")
