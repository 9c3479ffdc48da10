"""Run every benchmark, each in a process of its own, so that none inherits another's caches or threads."""

import subprocess
import sys
import time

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

failed = []
for name in NAMES:
    print(f"\n## python -m benchmarks.{name}\n", flush=True)
    began = time.monotonic()
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
        failed.append(name)
    print(f"\nThat took {time.monotonic() - began:.0f} s.", flush=True)
sys.exit(f"These failed: {', '.join(failed)}" if failed else 0)
