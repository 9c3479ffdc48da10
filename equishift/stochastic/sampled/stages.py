"""The rounds of a sampled search: many short rough chains at first, and a few precise ones at the end."""

from typing import NamedTuple

from equishift.stochastic.sampled.descent import SampleSizes


class Stage(NamedTuple):
    """One round, whose chains are independent of one another."""

    chains: int
    kept: int
    """How many of the best go on. With 0 they all set out from one place, and their mean goes on."""
    effort: SampleSizes
    coarseness: float
    """The time step, over that of a simulation."""
    blur: float
    """The width over which a jump of the force is spread, as a share of the trials' own spread."""
    loudness: float
    """Members that have no noise are lent some, so that failure comes by degrees. This is its strength."""
    settles: bool = False
    """Whether it only moves the risk to its aim."""

    @property
    def seconds(self) -> float:
        """Roughly, at most, on one core."""
        return 3 * self.chains * self.effort.steps * self.effort.seconds

    def for_safety(self) -> "Stage":
        """Return the stage for the risk alone, which has many local minima and no cap to need fine steps."""
        if self.settles:
            return self
        # Which minimum is the deepest shows only late, so twice as many chains are followed for longer.
        chains, kept = (
            (3 * self.chains, 2 * self.kept) if self.kept > 1 else (self.chains * (1 + self.kept), self.kept)
        )
        # The risk also falls slowly along its last valley, so the closing rounds take three times the steps.
        effort = self.effort._replace(steps=(self.effort.steps + 6) * (1 if self.kept else 3))
        return self._replace(chains=chains, kept=kept, effort=effort, coarseness=2.5 * self.coarseness)

    def scaled(self, precision: float) -> "Stage":
        """Return the stage with this share of its samples."""
        steps, failures, seconds, smoothing = self.effort
        return self._replace(
            effort=SampleSizes(steps, max(precision * failures, 48), seconds * max(precision, 0.3), smoothing)
        )


STAGES = {
    "explore": Stage(8, 4, SampleSizes(20, 48, 0.012, 0.1), 8, 0.3, 1.0),
    "narrow": Stage(4, 1, SampleSizes(24, 96, 0.03, 0.05), 6, 0.3, 0.6),
    "refine": Stage(4, 0, SampleSizes(20, 200, 0.05, 0.03), 5, 0.2, 0.3),
    "polish": Stage(4, 0, SampleSizes(16, 400, 0.07, 0.02), 4, 0.2, 0.15),
    "settle": Stage(4, 0, SampleSizes(7, 1500, 0.1), 2, 0.2, 0.15, settles=True),
}
