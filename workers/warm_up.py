"""Get this process ready to fork: whatever it loads now, no child has to load or compile again."""

import gc
import importlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from numba.core import event
from threadpoolctl import threadpool_limits

from equishift.protocols.warm_up import warm_up as warm_up_protocols
from equishift.simulation.adjoint.warm_up import warm_up as warm_up_adjoint
from equishift.simulation.kernel import warm_up as warm_up_kernel
from equishift.simulation.kernel.resampling import warm_up as warm_up_resampling
from equishift.stochastic.warm_up import warm_up as warm_up_means
from equishift.studies.ensembles.rests import warm_up as warm_up_members
from schemas import studies

_MODEL = {"kind": "logistic", "growth_rate": 2, "crowding": 1}
_NOISE = {"diffusion": 1}
_LAZY_MODULES = ("scipy.io", "openpyxl", "equishift.imports.sbml.equations")
"""The library imports these on first use, which in a solver would count against a request."""


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    def __init__(self, announce: Callable[[], object]) -> None:
        self._pending = [announce]

    def on_start(self, compilation: Any) -> None:
        while self._pending:
            self._pending.pop()()

    def on_end(self, compilation: Any) -> None:
        """Numba asks for both ends."""


def on_first_compilation(announce: Callable[[], object]) -> AbstractContextManager[object]:
    """Within this block, call `announce` once if a kernel is not in the cache and has to be compiled."""
    listening: AbstractContextManager[object] = event.install_listener(
        "numba:compile", _FirstCompilation(announce)
    )
    return listening


def warm_up(on_compile: Callable[[], object] = lambda: None) -> None:
    """Load the kernels, and run a tiny study of each kind. `on_compile` is called if the cache is cold."""
    # Threads would compete with the other workers, and their number could change a result's last bits.
    threadpool_limits(1)
    with on_first_compilation(on_compile):
        warm_up_protocols()
        warm_up_kernel()
        warm_up_resampling()
        warm_up_adjoint()
        warm_up_means()
        warm_up_members()
        for request in _tiny_requests():
            studies.run_study(studies.study_of(request))
    for module in _LAZY_MODULES:
        importlib.import_module(module)
    # Else each child's first garbage collection would touch, and so copy, all that is loaded.
    gc.freeze()


def _tiny_requests() -> list[studies.QueuedRequest]:
    simulation = {"model": _MODEL, "target": {"control": 3}, "duration": 1, "noise": _NOISE, "trials": 1000}
    return [
        *(
            studies.SimulationRequest.model_validate(simulation | {"estimator": estimator})
            for estimator in ("monte_carlo", "fokker_planck")
        ),
        studies.EscapeTimesRequest.model_validate({"model": _MODEL, "controls": [0], "noise": _NOISE}),
    ]


if __name__ == "__main__":
    warm_up(lambda: print("Compiling the kernels for this machine."))
