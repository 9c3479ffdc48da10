"""Logistic growth."""

import numpy as np

from equishift.arrays import Array, as_array, as_positive
from equishift.models.base import Candidates
from equishift.models.lotka_volterra import LotkaVolterra


class Logistic(LotkaVolterra):
    """q′ = μq − Aq² + u: a community of one species, with an inflow or a harvest u.

    Parameters
    ----------
    growth_rate
        μ, in one over the unit of time.
    crowding
        A, so that the carrying capacity is μ/A.

    Raises
    ------
    InvalidRequestError
        If A is not positive.
    """

    def __init__(self, growth_rate: float, crowding: float) -> None:
        self.growth_rate = float(as_array(growth_rate, "/model/growth_rate"))
        self.crowding = as_positive(crowding, "/model/crowding")
        super().__init__(self.growth_rate, -self.crowding)

    def candidates(self, control: Array) -> Candidates:
        discriminant = np.square(self.growth_rate) + 4 * self.crowding * control
        if discriminant[0] <= 0:
            return Candidates([], exhaustive=True)
        return Candidates([(self.growth_rate + np.sqrt(discriminant)) / (2 * self.crowding)], exhaustive=True)
