"""What a study uses where its caller names nothing."""

from equishift.methods import Optimal
from equishift.simulation.monte_carlo import MonteCarlo

DEFAULT_METHOD = Optimal()
DEFAULT_ESTIMATOR = MonteCarlo()
