"""The ways to find a failure probability, for `simulate`, and a mean time, for `escape_times`."""

from equishift.simulation.estimator import Estimator
from equishift.simulation.fokker_planck import FokkerPlanck
from equishift.simulation.monte_carlo import MonteCarlo
from equishift.simulation.simulated_escape import SimulatedEscape
from equishift.simulation.splitting import Splitting
from equishift.studies.quadrature import Quadrature

__all__ = ["Estimator", "FokkerPlanck", "MonteCarlo", "Quadrature", "SimulatedEscape", "Splitting"]
