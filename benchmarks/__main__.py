"""Run every benchmark, each in a process of its own, so that none inherits another's caches or threads."""

import subprocess
import sys

NAMES = (
    "optimal",
    "optimal_scaling",
    "optimal_robustness",
    "simulation",
    "simulation_bias",
    "fokker_planck",
    "scaling",
    "store",
    "load",
)

for name in NAMES:
    print(f"\n## python -m benchmarks.{name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
