"""Queued requests, answered in this process."""

from schemas.errors import validate
from schemas.studies import DurationsRequest, EscapeTimesRequest, SimulationRequest, run_study, study_of

LOGISTIC = {"kind": "logistic", "growth_rate": 2, "crowding": 1}
PAIR = {
    "kind": "lotka_volterra",
    "growth_rates": 2,
    "interactions": [[-1, 0], [0, -1]],
    "names": ["hare", "E. coli"],
}
TRAP = {
    "kind": "trap",
    "stiffness_pn_per_nm": 0.1287225353,
    "bead_diameter_um": 4.89,
    "viscosity_pa_s": 0.00089,
    "temperature_k": 298.15,
}
STEP = {"model": LOGISTIC, "method": "universal", "target": {"control": 0.2}, "noise": {"diffusion": 1}}
"""With a duration, the request for which `LOGISTIC_REFERENCES` hold."""


def study_for(request):
    """Return the study for a request of any of the three kinds."""
    schema = SimulationRequest
    if "controls" in request:
        schema = EscapeTimesRequest
    elif "between" in request:
        schema = DurationsRequest
    return study_of(validate(schema, request))


def answer(request):
    return run_study(study_for(request))


def codes(result):
    return [warning["code"] for warning in result["warnings"]]
