"""A protocol that holds up under noise, and over the members of an ensemble, with an independent check."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from equishift.estimators import Estimator
from equishift.protocols.method import Design, Method
from equishift.protocols.problem import Problem
from equishift.simulation.estimator import Record
from equishift.stochastic.method import Stochastic
from equishift.stochastic.sampled.frame import check_size
from equishift.stochastic.sampled.stages import STAGES
from equishift.studies.designs import points
from equishift.studies.designs.checks import Checking
from equishift.studies.designs.results import CheckedDesign
from equishift.studies.designs.rounds import ESTIMATORS, rounds_of
from equishift.studies.designs.task import DesignTask, Ready, restore_protocol
from equishift.studies.ensembles.ensemble import Ensemble
from equishift.studies.limits import check_work
from equishift.studies.simulation import SimulationPoint
from equishift.studies.study import OnProgress, Outcome, Point, Study

DEFAULT_DESIGN_METHOD = Stochastic()

_POINTS: dict[str, Callable[[DesignTask, Record], Point]] = {
    "members": points.MembersPoint,
    "optimum": points.OptimumPoint,
    "solve": points.SolvePoint,
    "frame": points.FramePoint,
    "chains": points.ChainsPoint,
    "costs": points.CostsPoint,
    "cures": points.CuresPoint,
}


class DesignStudy(Study[CheckedDesign]):
    """The rounds of `rounds_of`, replayed over the outcomes so far."""

    def __init__(self, task: DesignTask) -> None:
        self.task = task

    def check(self) -> float:
        task = self.task
        if not isinstance(task.method, Stochastic):
            return check_work(task.certificate.seconds)
        task.refuse_the_impossible()
        if not task.may_be_exact:
            check_size(task.move)
        return check_work(2 * task.certificate.seconds + sum(stage.seconds for stage in STAGES.values()))

    @property
    def expected_points(self) -> int:
        if not isinstance(self.task.method, Stochastic):
            return 2
        return 7 + (1 if self.task.problem.model.size == 1 else len(STAGES))

    def next_round(self, outcomes: Sequence[Outcome]) -> Sequence[Record]:
        found = self._replay(outcomes)
        return [] if isinstance(found, CheckedDesign) else found

    def point(self, setting: Record) -> Point:
        task = self.task
        if setting["point"] != "check":
            return _POINTS[setting["point"]](task, setting)
        kind = ESTIMATORS[setting["estimator"]]
        estimator = task.checking.built(kind, setting["trials"], setting["time_step"], setting["attempt"])
        played = Ready(Design(restore_protocol(setting["protocol"])))
        problem = replace(task.method.complete(task.problem), arrival="relax")
        return SimulationPoint(problem, played, estimator, task.ensemble)

    def result(self, outcomes: Sequence[Outcome]) -> CheckedDesign:
        found = self._replay(outcomes)
        assert isinstance(found, CheckedDesign)
        return found

    def _replay(self, outcomes: Sequence[Outcome]) -> list[Record] | CheckedDesign:
        rounds, done = rounds_of(self.task), 0
        try:
            settings = next(rounds)
            while done < len(outcomes):
                done += len(settings)
                settings = rounds.send(list(outcomes[done - len(settings) : done]))
        except StopIteration as end:
            result: CheckedDesign = end.value
            return result
        return settings


def design(
    problem: Problem,
    method: Method = DEFAULT_DESIGN_METHOD,
    estimator: Estimator | None = None,
    *,
    ensemble: Ensemble | None = None,
    seed: int = Checking.seed,
    on_progress: OnProgress | None = None,
) -> CheckedDesign:
    """Design a protocol under noise, in any number of coordinates, and check it on fresh random numbers.

    Parameters
    ----------
    problem : Problem
        The move. Its `conditions` give the noise, and say what counts as failure. Where the design is
        sampled, an exact or near `arrival` binds the noise-free path of the problem's own model.
    method : Method, default `methods.Stochastic()`
        With its `max_failure` and `minimise`. It takes the exact solver where there is one, and else
        gradients of sampled paths. Any other method is simply solved and checked.
    estimator : Estimator, optional
        For the check. By default it is Monte Carlo, with as many trials as the cap calls for. Its `time_step`
        is a sampled design's, and the check takes half of that.
    ensemble : Ensemble, optional
        Equally likely models, which all play the protocol. The noise may then be left out.
    seed : int
        For the design and its check, unless `estimator` has a seed of its own.
    on_progress : callable, optional
        Is told the share of the work that is done, from 0 to 1.

    Returns
    -------
    CheckedDesign
        The protocol, its check, and what it gains over the ramp and the noise-free optimum. Look at
        `cap_held`: where no protocol was found that meets the cap, the safest one is returned with a warning.

    Raises
    ------
    EquishiftError
        If the noise is missing, the cost has no mean, or no check within the work limit could confirm the
        cap. Its `detail` gives the cause and a remedy.

    Examples
    --------
    >>> from equishift import Conditions, Problem, Start, Target, costs, methods, models
    >>> ends = {"start": Start(state=-1), "target": Target(state=1), "duration": 5}
    >>> well = Problem(models.DoubleWell(), **ends, cost=costs.Effort(), conditions=Conditions(0.05))
    >>> found = design(well, methods.Stochastic(max_failure=0.01))
    >>> round(found.protocol.cost, 1), found.cap_held
    (2.7, True)
    """
    checking = Checking.of(estimator, seed) if estimator else Checking(seed=seed)
    return DesignStudy(DesignTask(problem, method, checking, ensemble)).run(on_progress)
