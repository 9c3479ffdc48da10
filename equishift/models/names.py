"""The names by which a formula for the noise or the cost refers to a model's coordinates and controls."""

import symengine as se

from equishift.formulas.parse import Expr
from equishift.models.base import Model


def own_names(model: Model, rates: bool = False) -> dict[str, Expr | float]:
    """Return the symbol of each variable and control, with `rates` also of `dx` for x′, and the parameters.

    The added control of x is `u_x`. Where there is one coordinate, or one control, `q` or `u` names it too.
    """
    is_shared = not set(model.control_names).isdisjoint(model.names)
    controls = [f"u_{name}" if is_shared else name for name in model.control_names]
    own = {name: f"q{i}" for i, name in enumerate(model.names)}
    own |= {name: f"u{j}" for j, name in enumerate(controls) if name not in own}
    short = {letter: f"{letter}0" for letter, size in (("q", model.size), ("u", len(controls))) if size == 1}
    derivatives = {f"d{name}": f"d{symbol}" for name, symbol in (short | own).items()} if rates else {}
    aliases = {name: se.Symbol(symbol) for name, symbol in (short | derivatives).items()}
    return {**aliases, **model.parameters, **{name: se.Symbol(symbol) for name, symbol in own.items()}}
