import orjson
import pytest

from equishift.models import Trap
from schemas.studies import load_point, load_study
from tests.support.studies import LOGISTIC, PAIR, STEP, TRAP, study_for

ONE = STEP | {"duration": 1}
TWO = ONE | {"model": PAIR}
WELL = ONE | {"model": "double_well"}
BEAD = {"model": TRAP, "method": "ramp", "target": {"control": 100}, "duration": 1e-3}
CURVE = {
    "model": LOGISTIC,
    "method": {"kind": "given", "time": [0, 2], "control": [1, 3]},
    "noise": {"diffusion": 1},
}
ESCAPE = {"model": LOGISTIC, "controls": [1], "noise": {"diffusion": 1}}
SEARCH = STEP | {"min_success_rate": 0.9, "between": [1, 2]}
THERMAL = Trap(**{name: value for name, value in TRAP.items() if name != "kind"}).diffusion[0]


def formulas(**fields):
    return {
        "model": {"kind": "expression", "variables": "x", "drift": "a - b*x", "parameters": {"a": 1, "b": 2}}
        | fields
    }


def spec_bytes(request):
    return orjson.dumps(study_for(request).spec)


@pytest.mark.parametrize(
    ("request_", "respelling"),
    [
        (ONE, {"duration": 1.0, "trials": 1e5, "seed": 0.0}),
        (ONE, {"model": dict(reversed(LOGISTIC.items()))}),
        (ONE, {"method": {"kind": "universal", "steps": 1, "settle": -0.0}, "cost": {"kind": "work"}}),
        (ONE, {"target": {"control": [0.2]}, "noise": {"kind": "additive", "diffusion": {"q": 1}}}),
        (ONE, {"start": {"control": 0}, "arrival": "relax", "limits": {"lower": [None]}, "samples": None}),
        (
            ONE,
            {"window": 1, "initial": "point", "estimator": "monte_carlo", "time_step": None, "sweep": None},
        ),
        (ONE, {"absorbing": {"lower": 0, "upper": None}, "require_basin": False}),
        (ONE, {"absorbing": {}}),
        (WELL, {"absorbing": {"lower": -1e308, "upper": 1e308}}),
        (ONE | {"absorbing": {"lower": None}}, {"absorbing": {"lower": [None]}, "require_basin": True}),
        (ONE | {"estimator": "fokker_planck"}, {"trials": 7, "seed": 3}),
        (ONE | {"cost": "bilinear"}, {"cost": {"kind": "bilinear", "eta": [0], "nu": {}}}),
        (
            ONE | {"model": {"kind": "linear", "relaxation": 1}},
            {"model": {"kind": "linear", "relaxation": [[1]]}},
        ),
        (ONE | formulas(), formulas(variables=["x"], drift=["a - b*x"], parameters={"b": 2.0, "a": 1})),
        (
            TWO,
            {"model": PAIR | {"growth_rates": [2, 2]}, "target": {"control": {"E. coli": 0.2, "hare": 0.2}}},
        ),
        (TWO | {"model": PAIR | {"names": None}}, {"model": PAIR | {"names": ["q1", "q2"]}}),
        (TWO | {"absorbing": {"upper": {"hare": 9}}}, {"absorbing": {"lower": [0, 0], "upper": [9, None]}}),
        (
            TWO | {"cost": {"kind": "expression", "lagrangian": "dq*du"}},
            {"cost": {"kind": "expression", "lagrangian": ["dq*du", "dq*du"], "parameters": {}}},
        ),
        (
            WELL,
            {"model": {"kind": "double_well", "a": 1}, "absorbing": {"lower": None}, "require_basin": True},
        ),
        (
            BEAD,
            {
                "noise": "additive",
                "initial": "thermal",
                "model": TRAP | {"stiffness_pn_per_nm": [0.1287225353]},
            },
        ),
        (BEAD, {"noise": {"diffusion": THERMAL}}),
        (CURVE, {"duration": 2, "window": 2, "start": {"control": 1}, "target": {"control": [3]}}),
        (
            ONE | {"sweep": {"field": "duration", "values": [2]}},
            {"duration": 7, "sweep": {"field": "duration", "values": 2}},
        ),
        (
            TWO | {"sweep": {"field": "target.control.1", "values": [1, 2]}},
            {"sweep": {"field": "target.control.E. coli", "values": [1.0, 2.0]}},
        ),
        (
            ESCAPE,
            {"controls": 1, "start": {"control": 0}, "absorbing": {"lower": 0}, "estimator": "quadrature"},
        ),
        (ESCAPE, {"controls": [{"q": 1}], "trials": 99}),
        (SEARCH, {"duration": None, "require_basin": False, "between": [1.0, 2.0]}),
    ],
)
def test_requests_that_mean_the_same_have_one_spec(request_, respelling):
    assert spec_bytes(dict(reversed((request_ | respelling).items()))) == spec_bytes(request_)


@pytest.mark.parametrize(
    ("request_", "change"),
    [
        (ONE, {"seed": 1}),
        (ONE, {"window": 2}),
        (ONE, {"initial": "thermal"}),
        (ONE, {"require_basin": True}),
        (ONE, {"absorbing": {"lower": None}}),
        (ONE, {"absorbing": {"lower": 0.1}}),
        (TWO, {"absorbing": {"lower": {"hare": 0}}}),
        # The second species is absent, so by default it has no boundary.
        (TWO | {"model": PAIR | {"growth_rates": [2, -1]}}, {"absorbing": {"lower": 0}}),
        (WELL, {"require_basin": False}),
        (BEAD, {"initial": "point"}),
        (BEAD, {"noise": {"diffusion": 2 * THERMAL}}),
        (CURVE, {"start": {"control": 0}}),
        (ONE | {"sweep": {"field": "duration", "values": [1, 0.5]}}, {"window": 1}),
        (WELL | {"sweep": {"field": "absorbing.upper", "values": [0]}}, {"require_basin": True}),
        (ESCAPE, {"estimator": "monte_carlo"}),
    ],
)
def test_requests_that_differ_have_different_specs(request_, change):
    assert spec_bytes(request_ | change) != spec_bytes(request_)


@pytest.mark.parametrize(
    "request_", [ONE | {"sweep": {"field": "seed", "values": [1, 2]}}, CURVE, ESCAPE, SEARCH]
)
def test_specs_survive_the_store(request_):
    study = study_for(request_)
    loaded = load_study(orjson.loads(orjson.dumps(study.spec)))
    specs = [orjson.dumps(point.spec) for point in study.next_points([])]
    assert [orjson.dumps(point.spec) for point in loaded.next_points([])] == specs
    assert orjson.dumps(load_point(orjson.loads(specs[0])).spec) == specs[0]
