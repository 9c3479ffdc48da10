"""The method `optimal` against CasADi with IPOPT, as a library call and through HTTP.

CasADi gets every advantage: the equilibria for free, the coarsest mesh that is accurate enough (found in
hindsight), a tolerance no tighter than needed, and the fastest of several transcriptions.
"""

import tempfile
from functools import partial
from typing import NamedTuple

import numpy as np
import orjson
from threadpoolctl import threadpool_limits

from benchmarks.casadi_peer import collocation, reduced
from benchmarks.harness import best_seconds, print_machine, print_table, verdict
from equishift.protocols.move import Move
from equishift.protocols.optimal import Optimal
from schemas.errors import validate
from schemas.json_text import parse_json
from schemas.problems import ProblemRequest
from schemas.protocols import ProtocolResponse
from service.bodies import json_response
from tests.support.random_problems import community
from tests.support.servers import Service

MESHES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96)
TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7)
CASES = {
    "work": {},
    "work, slew ≤ 1.5": {"limits": {"slew": 1.5}},
    "effort, exact, u ≤ 1.6": {"cost": "effort", "arrival": "exact", "limits": {"upper": 1.6}},
}


class Peer(NamedTuple):
    form: str
    intervals: int
    seconds: float
    warm_seconds: float


class Race(NamedTuple):
    name: str
    has_limits: bool
    error: float
    library: float
    http: float
    peers: list[Peer]


def request_for(size, **fields):
    """Return the request that raises each species' inflow by 0.2 to 1, in about one relaxation time."""
    rng = np.random.default_rng(0)
    model = community(size, rng)
    lists = {"growth_rates": model.growth_rates.tolist(), "interactions": model.interactions.tolist()}
    target = {"control": rng.uniform(0.2, 1, size).tolist()}
    return {"model": {"kind": "lotka_volterra", **lists}, "target": target, "duration": 1, **fields}


def time_peer(form, build, least, accuracy):
    """Time a transcription on the coarsest mesh, and at the loosest tolerance, that are accurate enough."""

    def is_accurate(intervals, tolerance):
        return abs(build(intervals, tolerance).solve() / least - 1) <= accuracy

    intervals = next(count for count in MESHES if is_accurate(count, TOLERANCES[-1]))
    tolerance = next(each for each in TOLERANCES if is_accurate(intervals, each))
    seconds = best_seconds(lambda: build(intervals, tolerance).solve(), repeats=3)
    return Peer(form, intervals, seconds, best_seconds(build(intervals, tolerance).solve, repeats=3))


def race(name, body, client):
    request = validate(ProblemRequest, body)
    problem = request.problem()
    move = Move.from_problem(problem)
    forms = {f"collocation, degree {d}": partial(collocation, move, problem.cost, d) for d in (2, 3)}
    if move.bounds.any:
        accuracy, least = 1e-4, collocation(move, problem.cost, 3, 48, 1e-9).solve()
    else:
        accuracy, least = 1e-6, reduced(move, 4, 4, 1e-11).solve()
        forms |= {f"u = q′ − F(q), degree {d}": partial(reduced, move, d) for d in (1, 2, 3)}
    peers = [time_peer(form, build, least, accuracy) for form, build in forms.items()]
    content = orjson.dumps(body)
    return Race(
        name=name,
        has_limits=move.bounds.any,
        error=abs(request.solve().cost / least - 1),
        library=best_seconds(request.solve, repeats=20),
        http=best_seconds(lambda: orjson.loads(post(client, content)), repeats=20),
        peers=peers,
    )


def post(client, content):
    return client.post("/v1/protocols", content=content).raise_for_status().content


def verdict_row(result):
    best = min(peer.seconds for peer in result.peers)
    goals = (1, 1) if result.has_limits else (20, 8)
    cells = [result.name, f"{result.error:.0e}", 1e3 * best]
    for seconds, goal in zip((result.library, result.http), goals, strict=True):
        cells += [1e3 * seconds, f"{best / seconds:.1f}× (goal {goal}×: {verdict(best / seconds >= goal)})"]
    return cells


def peer_rows(results):
    for result in results:
        for peer in result.peers:
            ratios = (f"{peer.seconds / seconds:.1f}×" for seconds in (result.library, result.http))
            yield result.name, peer.form, peer.intervals, 1e3 * peer.seconds, 1e3 * peer.warm_seconds, *ratios


def profile_row(size):
    """Return the milliseconds that each part of a request takes in the server."""
    content = orjson.dumps(request_for(size))
    request = validate(ProblemRequest, parse_json(content))
    problem, solution = request.problem(), request.solve()
    ends = best_seconds(lambda: Move.from_problem(problem), repeats=20)
    designed = best_seconds(lambda: Optimal().design(Move.from_problem(problem)), repeats=20)
    parts = (
        best_seconds(lambda: validate(ProblemRequest, parse_json(content)).problem(), repeats=20),
        ends,
        designed - ends,
        best_seconds(lambda: json_response(ProtocolResponse.of(solution)), repeats=20),
    )
    return size, *(1e3 * seconds for seconds in parts)


def main():
    print_machine()
    with tempfile.TemporaryDirectory() as folder, Service(folder, workers=0) as service:
        results = [
            race(f"{size} species, {name}", request_for(size, **fields), service.client)
            for name, fields in CASES.items()
            for size in (10, 30)
        ]
    print_table(
        "Least cost, against CasADi's fastest transcription (build and solve)",
        ["Problem", "Our error", "CasADi, ms", "Library, ms", "Speed-up", "HTTP, ms", "Speed-up"],
        map(verdict_row, results),
    )
    print_table(
        "CasADi, by transcription",
        [
            "Problem",
            "Transcription",
            "Intervals",
            "Build and solve, ms",
            "Warm re-solve, ms",
            "Library",
            "HTTP",
        ],
        peer_rows(results),
    )
    print_table(
        "Where a least-work request spends its time, in ms",
        ["Species", "Read JSON", "Find the equilibria", "Optimise, check and play", "Write JSON"],
        map(profile_row, (10, 30)),
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
