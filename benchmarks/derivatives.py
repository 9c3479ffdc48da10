"""Time and memory for formulas whose symbolic derivatives would swell, at one and ten times their size."""

import time
import tracemalloc

from benchmarks.harness import print_machine, print_table
from equishift import Problem, Start, Target, solve
from equishift.methods import Optimal
from equishift.models import ExpressionModel


def long_product(factors: int) -> tuple[list[str], list[str]]:
    return ["x"], ["-x*" + "*".join(f"cos(x/{10 + index})" for index in range(factors))]


def mean_field(size: int) -> tuple[list[str], list[str]]:
    names = [f"x{index}" for index in range(size)]
    return names, [f"-{name}+0.1*tanh(({'+'.join(names)})/{size})" for name in names]


def row(name: str, variables: list[str], drift: list[str]) -> list[object]:
    def answer() -> None:
        solve(Problem(ExpressionModel(variables, drift), Target(0.1), 1, start=Start(state=0)), Optimal())

    began = time.perf_counter()
    answer()
    seconds = time.perf_counter() - began
    tracemalloc.start()
    answer()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [name, sum(map(len, drift)) / 1e3, seconds, peak / 1e6]


if __name__ == "__main__":
    print_machine()
    row("To load the kernels", *mean_field(2))
    print_table(
        "Parsing and solving large formulas",
        ["Drift", "Formulas, kB", "Seconds", "Peak, MB"],
        [
            *(row(f"A product of {size:,} factors", *long_product(size)) for size in (100, 1000)),
            *(row(f"A mean field of {size} coordinates", *mean_field(size)) for size in (50, 160)),
        ],
    )
