"""The course of a design, as a generator: it yields each round's settings, and is sent their outcomes.

It computes next to nothing itself, for it is replayed from the start whenever a round ends.
"""

import itertools
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import TypeVar

from scipy import special

from equishift.errors import DegenerateCostError, EquishiftError, UnboundedCostError
from equishift.estimators import Estimator, FokkerPlanck, MonteCarlo, Splitting
from equishift.protocols.protocol import PLOT_ROWS, Protocol
from equishift.protocols.solve import Solution
from equishift.simulation.estimator import Record
from equishift.stochastic.method import Stochastic
from equishift.stochastic.sampled.descent import ChainState
from equishift.stochastic.sampled.frame import Frame
from equishift.stochastic.sampled.stages import STAGES
from equishift.studies.designs.checks import trial_seconds, trials_for
from equishift.studies.designs.report import Checked, DesignOutcome, holds, report
from equishift.studies.designs.results import CheckedDesign, SearchRound
from equishift.studies.designs.task import DesignTask, store_protocol
from equishift.studies.records import error_of, from_record
from equishift.studies.results import Simulation
from equishift.studies.study import Outcome

ESTIMATORS: dict[str, type[Estimator]] = {
    kind.__name__: kind for kind in (MonteCarlo, FokkerPlanck, Splitting)
}

_MOST_CHECKS = 3
_PATH_TRIALS = 10_000
_RUNAWAY = 20.0
"""A control of this many scales shows that a cost with no minimum without noise has none with it."""
_CONVERGED = 0.005
"""If a round changes the cost by less than this share, a finer one would gain nothing."""
_FULL_PRECISION = 2000
"""A check that expects this many failures gets a search with whole samples."""
_BASELINE_FAILURES = 0.2
"""A baseline's check has this share of the design's trials."""

Found = TypeVar("Found")
Rounds = Generator[list[Record], list[Outcome], Found]


def rounds_of(task: DesignTask) -> Rounds[CheckedDesign]:
    """Yield the rounds of a design, and return its result."""
    return _Course(task).run()


@dataclass(frozen=True, eq=False)
class _Proposal:
    """A protocol to check: an exact `solution`, or else the outcome of the search's last `chains`."""

    protocol: Protocol
    solution: Solution | None = None
    chains: Record | None = None


class _Course:
    def __init__(self, task: DesignTask) -> None:
        self.task, self._numbers = task, itertools.count(1)
        self._shared: Record = {"members": None}
        self._searched: list[SearchRound] = []
        self._lost = 0.0
        """The share of members that have an error, and fail whatever is done."""

    def run(self) -> Rounds[CheckedDesign]:
        task = self.task
        if not isinstance(task.method, Stochastic):
            solution = from_record(Solution, (yield from self._one("solve"))["solution"])
            (outcome,) = yield [self._check(_Proposal(solution.protocol), task.certificate.trials, 0)]
            return report(task, DesignOutcome(Checked(solution.protocol, _simulation(outcome)), solution))

        members, optimum = map(_record, (yield [self._setting("members"), self._setting("optimum")]))
        self._shared |= members
        if task.ensemble:
            errors = [error_of(each) for each in members["members"]["errors"].values()]
            if len(errors) == len(task.ensemble):
                raise type(errors[0])(
                    f"No member can play a protocol. The first: {errors[0].detail}", errors[0].pointer
                )
            self._lost = len(errors) / len(task.ensemble)
        noise_free = optimum["solution"] and from_record(Solution, optimum["solution"])
        guides = [
            store_protocol(each) for each in (*([noise_free.protocol] if noise_free else []), task.move.ramp)
        ]

        aim = self._among_the_rest(task.certificate.aim)
        proposal = yield from self._without_sampling(aim, noise_free, optimum)
        self._shared |= yield from self._one("frame", guides=guides)
        if proposal is None:
            proposal = yield from self._search(list(STAGES), aim, {"guides": guides})
            refusal = optimum["refusal"] and error_of(optimum["refusal"])
            if (
                isinstance(refusal, UnboundedCostError)
                and abs(_best(proposal.chains or {}).variables).max() > _RUNAWAY
            ):
                raise refusal
        baselines = {"ramp": task.move.ramp, **({"noise_free": noise_free.protocol} if noise_free else {})}
        findings = yield from self._checked(proposal, aim, baselines)
        findings = replace(findings, optimum=optimum)
        if task.certificate.estimator is Splitting:
            plain = self._check(
                replace(proposal, protocol=findings.design.protocol), _PATH_TRIALS, _MOST_CHECKS
            )
            (outcome,) = yield [plain | {"estimator": MonteCarlo.__name__}]
            findings = replace(findings, paths=_simulation(outcome))
        if task.ensemble:
            findings = replace(findings, incurable=(yield from self._incurable(findings)))
        return replace(report(task, findings), rounds=tuple(self._searched))

    def _without_sampling(
        self, aim: float | None, noise_free: Solution | None, optimum: Record
    ) -> Rounds[_Proposal | None]:
        task = self.task
        if task.may_be_exact and (proposal := (yield from self._exact(aim))):
            return proposal
        refusal = optimum["refusal"] and error_of(optimum["refusal"])
        if task.cap is None and not task.is_safest and not task.cost.depends_on_state:
            if noise_free and not refusal:
                return _Proposal(noise_free.protocol, noise_free)
            if task.move.arrival == "relax" and (noise_free or isinstance(refusal, DegenerateCostError)):
                raise DegenerateCostError(
                    "This cost depends on the control alone, so with the risk left free the cheapest "
                    "protocol is to do nothing. Give the method `stochastic` a `max_failure`, such as 0.01.",
                    "/method/max_failure",
                    remedies=[{"method": {"kind": "stochastic", "max_failure": 0.01}}],
                )
            raise refusal
        if refusal and task.move.arrival != "relax" and not isinstance(refusal, DegenerateCostError):
            raise refusal
        return None

    def _exact(self, aim: float | None) -> Rounds[_Proposal | None]:
        found = (yield from self._one("solve", aim=aim))["solution"]
        return found and _Proposal((solution := from_record(Solution, found)).protocol, solution)

    def _search(self, stages: list[str], aim: float | None, start: Record) -> Rounds[_Proposal]:
        task, certificate = self.task, self.task.certificate
        is_counted = task.checking.trials and certificate.estimator is MonteCarlo and not task.is_noise_free
        precision = min(certificate.trials * (task.cap or 0.1) / _FULL_PRECISION, 1.0) if is_counted else 1.0
        costs: list[float] = []
        for stage in stages:
            if (
                stage == "polish"
                and not task.is_safest
                and abs(costs[-1] - costs[-2]) < _CONVERGED * abs(costs[-1])
            ):
                continue
            chains = yield from self._one("chains", stage=stage, aim=aim, precision=precision, **start)
            start = _going_on(chains)
            costs.append(chains["mean_cost"] or 0.0)
            self._searched.append(SearchRound(chains["mean_cost"], chains["failure_probability"]))
        protocol = from_record(Frame, self._shared["frame"]).protocol(task.move, _best(chains).variables)
        return _Proposal(protocol.subdivided(task.move.samples or PLOT_ROWS), chains=chains)

    def _checked(
        self, proposal: _Proposal, aim: float | None, baselines: dict[str, Protocol]
    ) -> Rounds[DesignOutcome]:
        """Check the proposal, and mend it if the check shows its aim to be off. No check is used twice."""
        task, tried = self.task, list[DesignOutcome]()
        trials = self._trials(proposal)
        fewer = max(round(_BASELINE_FAILURES * trials), min(trials, 4000))
        others = [
            self._check(replace(proposal, protocol=each), fewer, _MOST_CHECKS) for each in baselines.values()
        ]
        for attempt in range(_MOST_CHECKS):
            settings = [self._check(proposal, trials, attempt)]
            if task.cost.depends_on_state:
                protocols = [store_protocol(each) for each in (proposal.protocol, *baselines.values())]
                step = self._time_step(proposal) or self._shared["frame"]["layout"]["step"]
                settings.append(self._setting("costs", protocols=protocols, step=step))
            outcomes = yield settings + (others if attempt == 0 else [])
            if attempt == 0:
                simulations = [_or_error(each) for each in outcomes[len(settings) :]]
            checks = [
                Checked(*pair)
                for pair in zip(
                    (proposal.protocol, *baselines.values()),
                    (_simulation(outcomes[0]), *simulations),
                    strict=True,
                )
            ]
            if task.cost.depends_on_state:
                costs = _record(outcomes[1])
                checks = [
                    replace(each, cost=cost, gain=gain)
                    for each, cost, gain in zip(checks, costs["costs"], costs["gains"], strict=True)
                ]
            tried.append(
                DesignOutcome(
                    checks[0],
                    proposal.solution,
                    proposal.chains,
                    dict(zip(baselines, checks[1:], strict=True)),
                )
            )
            if (
                attempt == _MOST_CHECKS - 1
                or (better := self._better_aim(proposal, checks[0].simulation, aim)) is None
            ):
                break
            if proposal.chains:
                stages = ["settle"] if 0.8 < better / (aim or 1.0) < 1.25 else ["refine", "settle"]
                proposal = yield from self._search(stages, better, _going_on(proposal.chains))
            elif again := (yield from self._exact(better)):
                proposal = again
            aim = better
        passed = [each for each in tried if holds(task.cap, each.design.simulation)]
        chosen = (
            passed[-1]
            if passed
            else min(tried, key=lambda each: each.design.simulation.failure_probability or 0.0)
        )
        return replace(chosen, checks=len(tried))

    def _better_aim(self, proposal: _Proposal, check: Simulation, aim: float | None) -> float | None:
        """Return the aim that would have put the check where it was meant to be, if that is worth a try."""
        task, wanted = self.task, self._among_the_rest(self.task.certificate.aim)
        if (
            aim is None
            or wanted is None
            or task.cap is None
            or task.is_safest
            or check.failure_interval is None
        ):
            return None
        seen, upper = (
            (each - self._lost) / (1 - self._lost)
            for each in (check.failure_probability or 0.0, check.failure_interval[1])
        )
        candidate = proposal.chains and _best(proposal.chains)
        if holds(task.cap, check):
            if not candidate or task.is_noise_free or upper >= wanted:
                return None
            spared = candidate.price * (special.ndtri(wanted) - special.ndtri(upper))
            return (
                min(aim * min(wanted / upper, 10), 0.6)
                if spared > 0.01 * abs(candidate.cost or 0.0)
                else None
            )
        is_out_of_reach = (
            candidate and (candidate.probit or 0.0) > special.ndtri(aim) + 0.15 and not task.is_noise_free
        )
        if self._lost >= (task.certificate.aim or 0.0) + 1e-12 * task.is_noise_free or is_out_of_reach:
            return None
        if task.is_noise_free:
            return max(aim - (seen - wanted), 1e-9)
        return (
            aim * min(max(wanted / seen, 0.01) * wanted / (self._among_the_rest(task.cap) or 1.0), 0.98)
            if seen > 0
            else None
        )

    def _incurable(self, findings: DesignOutcome) -> Rounds[tuple[int, ...]]:
        """Return the members that failed in every check, and that no protocol made for them cures."""
        checks = [each.simulation for each in (findings.design, *findings.baselines.values())]
        failing = set.intersection(
            *(set(each.failing_members) for each in checks if each.failing_members is not None)
        )
        errors = {int(index) for index in self._shared["members"]["errors"]}
        healthy = [index for index in range(len(self.task.ensemble or ())) if index not in errors]
        if places := [place for place, index in enumerate(healthy) if index in failing]:
            found = yield from self._one(
                "cures", failing=places, protocol=store_protocol(findings.design.protocol)
            )
            places = found["failing"]
        return tuple(sorted(errors | {healthy[place] for place in places}))

    def _among_the_rest(self, aim: float | None) -> float | None:
        """Return the aim for the members without an error; the same aim if the others alone break it."""
        if aim is None or self._lost > aim or (self._lost == aim and not self.task.is_noise_free):
            return aim
        return max((aim - self._lost) / (1 - self._lost), 1e-9)

    def _trials(self, proposal: _Proposal) -> int:
        task, certificate = self.task, self.task.certificate
        if not task.is_safest or task.checking.trials or certificate.estimator is not MonteCarlo:
            return certificate.trials
        seen = (
            proposal.chains["failure_probability"]
            if proposal.chains
            else proposal.solution and proposal.solution.failure_probability
        )
        each = trial_seconds(task.nominal, self._time_step(proposal))
        return max(trials_for(max(seen or 0.0, each, 1e-6), each), certificate.trials)

    def _time_step(self, proposal: _Proposal) -> float | None:
        """Return the check's step: the usual one if it is well below the design's, and else half that."""
        if not (chains := proposal.chains):
            return self.task.checking.time_step
        is_usual = not self.task.checking.time_step and chains["usual_step"] < chains["step"] / 1.5
        return None if is_usual else float(chains["step"] / 2)

    def _check(self, proposal: _Proposal, trials: int, attempt: int) -> Record:
        return {
            "point": "check",
            "protocol": store_protocol(proposal.protocol),
            "estimator": self.task.certificate.estimator.__name__,
            "trials": trials,
            "time_step": self._time_step(proposal),
            "attempt": attempt,
        }

    def _setting(self, point: str, **own: object) -> Record:
        return {
            "point": point,
            "round": next(self._numbers) if point in ("chains", "costs", "cures") else 0,
            **self._shared,
            **own,
        }

    def _one(self, point: str, **own: object) -> Rounds[Record]:
        (outcome,) = yield [self._setting(point, **own)]
        return _record(outcome)


def _record(outcome: Outcome) -> Record:
    if isinstance(outcome, EquishiftError):
        raise outcome
    return outcome


def _simulation(outcome: Outcome) -> Simulation:
    return from_record(Simulation, _record(outcome))


def _or_error(outcome: Outcome) -> Simulation:
    return Simulation(error=outcome) if isinstance(outcome, EquishiftError) else _simulation(outcome)


def _going_on(chains: Record) -> Record:
    return {name: chains[name] for name in ("candidates", "starts")}


def _best(chains: Record) -> ChainState:
    return from_record(ChainState, chains["candidates"][0])
