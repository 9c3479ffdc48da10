"""Run every benchmark, each in a process of its own, so that none inherits another's caches or threads."""

import subprocess
import sys

NAMES = (
    "stochastic",
    "designs",
    "designs_speed",
    "optimal",
    "optimal_scaling",
    "optimal_robustness",
    "derivatives",
    "simulation",
    "simulation_bias",
    "splitting",
    "ensembles",
    "fokker_planck",
    "solvers",
    "scaling",
    "store",
    "load",
)

for name in NAMES:
    print(f"\n## python -m benchmarks.{name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
