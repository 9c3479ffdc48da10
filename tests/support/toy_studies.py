"""Studies whose shards only sleep, so that the real queue can be tested quickly, and held mid-job.

A toy's result lists its shards in the order in which they were merged, so it shows any that was lost,
counted twice or merged out of turn. Run as a program, this is the `equishift` command with toys for studies.
"""

import ctypes
import os
import signal
import sys
import time
from pathlib import Path

from equishift.budget import check_budget
from equishift.errors import NotConvergedError
from equishift.simulation.estimator import Plan
from schemas import studies
from schemas.study import QueuedPoint, QueuedStudy

TOY_PROGRAM = (sys.executable, __file__)
DEFAULTS = {"shards": 4, "pause": 0.0, "points": 1, "rounds": 1, "seconds": 1.0, "seed": 0}
"""Also `hold`, `refuse`, `raise` and `die`: the first shard that waits for `release`, or that fails so.

The check of a submission sleeps for `check_sleeps` seconds, computes for `check_works`, takes `check_takes`
bytes, or with `check_sticks` never returns and never lets go of the interpreter."""


def toy_program(preamble):
    """The same command, after some Python that stands for another machine."""
    return (
        sys.executable,
        "-c",
        f"import runpy\n{preamble}\nrunpy.run_path({__file__!r}, run_name='__main__')",
    )


def toy_request(**parameters):
    model = {"kind": "expression", "variables": ["x"], "drift": ["-x"], "parameters": parameters}
    return {"model": model, "target": {"control": 1}, "duration": 1, "noise": {"diffusion": 1}}


def toy_result(**parameters):
    toy = DEFAULTS | parameters
    point = {"trials": toy["shards"], "merged": list(range(toy["shards"]))}
    return {"points": [point] * (toy["points"] * toy["rounds"])}


def runs(folder, seed):
    """The (point, shard, process id) of every shard that has begun, for a command run in `folder`."""
    log = Path(folder) / f"runs-{seed}"
    return [tuple(map(int, line.split())) for line in log.read_text().splitlines()] if log.exists() else []


def checker(folder, seed):
    """The id of the process that has begun to check a submission, if one has."""
    note = Path(folder) / f"check-{seed}"
    return int(note.read_text() or 0) if note.exists() else None


def release(folder, seed):
    (Path(folder) / f"release-{seed}").touch()


class ToyPoint(QueuedPoint):
    def __init__(self, spec):
        self._spec = spec

    @property
    def spec(self):
        return self._spec

    def plan(self):
        return Plan(int(self.spec["shards"]), 1.0)

    def run(self, plan, shard):
        toy, seed = self.spec, int(self.spec["seed"])
        with Path(f"runs-{seed}").open("a") as log:
            log.write(f"{toy['index']} {shard} {os.getpid()}\n")
        while shard >= toy.get("hold", plan.shards) and not Path(f"release-{seed}").exists():
            time.sleep(0.05)
        time.sleep(toy["pause"])
        if shard >= toy.get("refuse", plan.shards):
            raise NotConvergedError(f"Shard {shard} refused.")
        if shard == toy.get("raise"):
            raise ZeroDivisionError("a fault in a shard")
        if shard == toy.get("die"):
            os.kill(os.getpid(), signal.SIGKILL)
        return {"merged": [shard]}

    def merge(self, total, tally):
        return {"merged": total["merged"] + tally["merged"]}

    def conclude(self, plan, total):
        return {"trials": len(total["merged"]), **total}


class ToyStudy(QueuedStudy):
    kind = "simulation"

    def __init__(self, spec):
        self._spec = DEFAULTS | spec

    @property
    def spec(self):
        return self._spec

    @property
    def expected_points(self):
        return int(self.spec["points"] * self.spec["rounds"])

    def check(self):
        toy = self.spec
        if any(name.startswith("check_") for name in toy):
            Path(f"check-{int(toy['seed'])}").write_text(str(os.getpid()))
            time.sleep(toy.get("check_sleeps", 0))
            done = time.process_time() + toy.get("check_works", 0)
            while time.process_time() < done:
                pass
            bytearray(int(toy.get("check_takes", 0)))
            if toy.get("check_sticks"):
                ctypes.PyDLL(None).sleep(3600)
            check_budget()
        return toy["seconds"]

    def next_points(self, outcomes):
        toy = {
            name: value for name, value in self.spec.items() if name not in ("points", "rounds", "seconds")
        }
        last = min(len(outcomes) + int(self.spec["points"]), self.expected_points)
        return [ToyPoint(toy | {"index": index}) for index in range(len(outcomes), last)]

    def result(self, outcomes):
        if all("error" in outcome for outcome in outcomes):
            raise NotConvergedError(outcomes[0]["error"]["detail"])
        return {"points": list(outcomes)}


def use_toys(assign=setattr):
    assign(studies, "study_of", lambda request: ToyStudy(request.model.parameters))
    assign(studies, "load_study", ToyStudy)
    assign(studies, "load_point", ToyPoint)


if __name__ == "__main__":
    import workers.warm_up
    from service.cli import main

    use_toys()
    workers.warm_up.warm_up = lambda on_compile: None
    main()
