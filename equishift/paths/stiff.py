"""Finish with implicit steps a row that is too stiff for explicit ones."""

import numpy as np
from scipy.integrate import Radau

from equishift.arrays import Array
from equishift.budget import check_budget
from equishift.costs.base import DQ, Lagrangian, Q, U, stack_points
from equishift.models import Model
from equishift.paths.explicit import COST, COST_SIZE, DIVERGED, ELAPSED, PAUSED, ROW, SLOW, Course, Progress


def finish_row(
    model: Model, lagrangian: Lagrangian, course: Course, progress: Progress, patience: int
) -> int:
    """Carry `progress` to the end of its row in at most `patience` steps, and return a status."""
    scalars = progress.scalars
    row = int(scalars[ROW])
    width = course.time[row + 1] - course.time[row]
    rate = (course.control[row + 1] - course.control[row]) / width
    has_cost = np.isfinite(scalars[COST])

    def point(elapsed: float, state: Array) -> Array:
        control = course.control[row] + elapsed * rate
        return stack_points(state, model.velocity(state, control), control, rate)

    def slopes(elapsed: float, unknowns: Array) -> Array:
        at = point(elapsed, unknowns[:-1])
        return np.append(at[: model.size, DQ], lagrangian.expand(at).value.sum() if has_cost else 0.0)

    def jacobian(elapsed: float, unknowns: Array) -> Array:
        matrix = np.zeros((model.size + 1, model.size + 1))
        at = point(elapsed, unknowns[:-1])
        matrix[:-1, :-1] = model.state_jacobian(unknowns[:-1], at[: model.control_size, U])
        if has_cost:
            gradient = lagrangian.expand(at).gradient[: model.size]
            matrix[-1, :-1] = gradient[:, Q] + gradient[:, DQ] @ matrix[:-1, :-1]
        return matrix

    # The cost goes without error control of its own: a row this stiff leaves mostly rounding in q′.
    solver = Radau(
        slopes,
        scalars[ELAPSED],
        np.append(progress.state, 0.0),
        width,
        first_step=width - scalars[ELAPSED],
        max_step=course.time[-1] / 200 if has_cost and scalars[COST_SIZE] > 0 else np.inf,
        rtol=course.tolerance,
        atol=np.append(course.tolerance * 1e-2 * course.scale, 1e100),
        jac=jacobian,
    )
    for _ in range(patience):
        check_budget()
        try:
            solver.step()
        except ValueError:  # SciPy's answer to a Jacobian that is not finite
            return DIVERGED
        if solver.status == "failed" or not np.all(np.isfinite(solver.y[:-1])):
            return DIVERGED
        progress.state[:] = solver.y[:-1]
        np.minimum(progress.lowest, progress.state, out=progress.lowest)
        if solver.status == "finished":
            progress.rows[row + 1] = progress.state
            scalars[COST] += solver.y[-1]
            scalars[COST_SIZE] += abs(solver.y[-1])
            scalars[ROW], scalars[ELAPSED] = row + 1, 0.0
            return PAUSED
        scalars[ELAPSED] = solver.t
    return SLOW
