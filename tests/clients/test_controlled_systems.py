"""The client's twins of named controls, ensembles, SBML and designs, against a running service."""

import math

import numpy as np
import pytest

import equishift_client as api
from tests.support import sbml

pytestmark = pytest.mark.filterwarnings("ignore::equishift_client.EquishiftWarning")


@pytest.fixture
def client(service_url):
    with api.Client(service_url) as client:
        yield client


def test_an_sbml_file_becomes_a_protocol_that_can_be_played_again(client, tmp_path):
    """A′ = k − 2A rests at k/2."""
    reactions = [("-> A", "k"), ("A ->", "d*A")]
    (path := tmp_path / "model.xml").write_bytes(sbml.document({"A": 0.5}, {"k": 1, "d": 2}, reactions))
    imported = client.import_sbml(path, controls=["k"])
    problem = {**imported, "cost": "effort", "target": {"control": 4}, "duration": 1, "arrival": "exact"}
    protocol = client.solve(problem)
    assert (protocol.names, protocol.control_names, set(imported)) == (["A"], ["k"], {"model", "start"})
    assert protocol.state[[0, -1], 0] == pytest.approx([0.5, 2], rel=1e-5)
    again = client.solve({**imported, "cost": "effort", "method": protocol.as_method()})
    assert again.cost == pytest.approx(protocol.cost)
    assert "labels" in imported.document


def test_posterior_draws_become_an_ensemble_whose_failing_member_is_named(client, tmp_path):
    """A drug that takes 1 from the growth rate r leaves (r − 1)/(1 − exp((1 − r)t)/r) at the time t."""
    rates, draws = [1.2, 2.0, 2.4], []
    for rate in rates:
        draws.append(tmp_path / f"draw-{rate}.csv")
        draws[-1].write_text(f",a,b,growth\na,-1,0,{rate}\nb,0,-1,1\n")
    (drug := tmp_path / "drug.csv").write_text(",drug\na,-1\nb,0\n")
    imported = client.import_ensemble(
        draws=draws, susceptibilities=drug, growth_column="growth", control_names=["drug"]
    )
    course = {"kind": "given", "time": [0, 0, 3, 3], "control": [0, 1, 1, 0]}
    problem = {**imported, "method": course, "cost": "dose", "final": {"lower": {"a": 0.7}}}
    simulation = client.simulate(problem, progress=False)
    (point,) = simulation.points
    left = [(rate - 1) / (1 - math.exp(3 * (1 - rate)) / rate) for rate in rates]
    assert [each.success_rate for each in point.members] == [float(each > 0.7) for each in left] == [0, 1, 1]
    assert (point.failing_members, point.cost, simulation.control_names) == ([0], pytest.approx(3), ["drug"])
    assert point.failure_predictors[0]["parameter"] == "growth_rates.a"
    with pytest.raises(TypeError, match="import_ensemble"):
        client.import_community(draws[0], draws=draws)


def test_a_design_has_its_protocol_and_its_check(client):
    """The least mean work to double a unit stiffness in unit time is Schmiedl and Seifert's closed form."""
    spring = {"kind": "potential", "variables": "x", "controls": "k", "energy": "k*x^2/2"}
    request = {"model": spring, "start": {"control": 1}, "target": {"control": 2}, "duration": 1}
    design = client.design({**request, "trials": 2000}, progress=False)
    assert design.protocol.mean_cost_kt == pytest.approx(0.40291836, rel=2e-4)
    assert design.protocol.std[0] == pytest.approx(np.ones(1), rel=1e-3)
    assert (design.check.success_rate, design.cap_held) == (1, None)
