"""What the paper says in words, held against the numbers behind its figures. See docs/paper.md."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from equishift_client import Client, NoAnswerError
from figures import community, iterated_protocol, logistic, periodic
from figures.series import LOGISTIC, odds_by_duration

pytestmark = pytest.mark.filterwarnings("ignore::equishift_client.EquishiftWarning")

EXACT_STEP = {**logistic.FIRST_STEP, "estimator": "fokker_planck"}


@pytest.fixture(scope="module")
def client(service_url):
    with Client(service_url) as client:
        yield client


@pytest.mark.slow
def test_the_command_starts_a_service_and_draws_four_figures(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "figures", "--output", tmp_path], cwd=Path(__file__).parents[2], check=True
    )
    images = [imread(tmp_path / f"figure-{number}.png") for number in (1, 2, 3, 4)]
    assert all(0.01 < np.mean(image[..., :3] < 0.9) < 0.2 for image in images)


class TestFigure1:
    def test_each_step_is_a_line_between_two_jumps_with_the_local_slope(self, client):
        protocol = iterated_protocol.fetch(client).iterated
        for step in range(5):
            inside = (protocol.time > step) & (protocol.time < step + 1)
            slope = 2 * np.sqrt(1 + 0.2 * step)
            line = 0.2 * step + 0.2 * (1 + slope * (protocol.time[inside] - step)) / (2 + slope)
            assert protocol.control[inside, 0] == pytest.approx(line)
        assert protocol.time[:-1][np.diff(protocol.time) == 0].tolist() == [0, 1, 2, 3, 4, 5]

    def test_five_steps_end_short_of_the_captions_state_which_takes_fifteen(self, client):
        states = [client.equilibria(LOGISTIC, 0.2 * steps).item() for steps in (5, 15)]
        assert states == pytest.approx([1 + np.sqrt(2), 3])

    def test_the_protocol_forgets_the_cost_as_r_tau_falls(self, client):
        def distance_from_universal(duration):
            step = client.solve({**iterated_protocol.ONE_STEP, "method": "iterative", "duration": duration})
            return np.abs(step.control[1:-1, 0] - (1 + step.time[1:-1]) / (2 + duration)).max()

        distances = [distance_from_universal(duration) for duration in (1, 0.1, 0.01)]
        assert distances == pytest.approx([0.2, 0.025, 0.0025], rel=0.03)


class TestFigure2:
    @pytest.fixture(scope="class")
    @staticmethod
    def numbers(client):
        return logistic.fetch(client)

    def test_the_upper_branch_reaches_down_to_half_the_start_and_the_lower_is_unstable_throughout(
        self, numbers
    ):
        for (control, state), sign in ((numbers.stable, 1), (numbers.unstable, -1)):
            assert (control.min(), control.max()) == pytest.approx((-1, 3))
            assert state == pytest.approx(1 + sign * np.sqrt(np.maximum(1 + control, 0)), abs=1e-5)

    def test_success_tends_to_one_for_short_steps(self, numbers):
        exact, sampled = numbers.exact, numbers.sampled
        assert np.all(np.diff(exact.success) < 0)
        assert 1 - exact.success[np.isin(exact.duration, (0.1, 1, 3))] == pytest.approx(
            [3.55823e-6, 0.0799247, 0.293521], rel=1e-3
        )
        assert np.all(np.abs(sampled.success - exact.success) < sampled.high - sampled.low)

    def test_the_first_step_adds_only_a_third_to_the_extinction_time(self, numbers):
        displacement, mean_time = numbers.extinction
        assert np.all(np.diff(mean_time) > 0)
        assert displacement[[1, -1]] == pytest.approx([0.0954, 1], abs=1e-4)
        assert mean_time[[1, -1]] / mean_time[0] == pytest.approx([1.31, 431], rel=5e-3)

    def test_at_weaker_noise_it_adds_much_more(self, client):
        escapes = {"model": LOGISTIC, "controls": [0, 0.2], "noise": {"diffusion": 0.2}}
        before, after = (
            point["mean_time"] for point in client.escape_times(escapes, progress=False)["points"]
        )
        assert after / before == pytest.approx(5.6, rel=0.01)

    def test_each_step_is_safer_than_the_last(self, client):
        steps = [
            {"start": {"control": control}, "target": {"control": control + 0.2}} for control in (0, 0.4, 0.8)
        ]
        success = [odds_by_duration(client, EXACT_STEP | step, (0.3, 3)).success for step in steps]
        assert np.all(np.diff(success, axis=0) > 0)

    def test_success_and_universality_do_not_go_together(self, client, numbers):
        (universal,) = client.solve(
            iterated_protocol.ITERATION | {"method": "iterative", "duration": 30}
        ).document["steps"]
        assert (universal["universality"], universal["r_tau"]) == ("universal", 0)
        assert numbers.exact.success[-1] == pytest.approx(0.02, abs=0.005)
        # rτ = √(ν/η)·τ = 10.
        far_from_universal = {**EXACT_STEP, "cost": {"kind": "bilinear", "nu": 1e4, "eta": 1}}
        assert odds_by_duration(client, far_from_universal, [0.1]).success > 0.99999

    @pytest.mark.parametrize(("control", "success"), [(0.2, [0.74, 0.71]), (-0.5, [0.48, 0.59])])
    def test_in_a_fixed_window_speed_is_safer_only_away_from_extinction(self, client, control, success):
        move = {**EXACT_STEP, "target": {"control": control}, "window": 3}
        assert odds_by_duration(client, move, (0.01, 3)).success == pytest.approx(success, abs=0.005)


class TestFigure3:
    def test_every_branch_folds_where_the_control_reaches_one(self, client):
        numbers = periodic.fetch(client)
        for control, _ in numbers.stable + numbers.unstable:
            assert (control.min(), control.max()) == pytest.approx((-1, 1), abs=1e-6)
        state, drift = periodic.drift_of(numbers)
        assert drift == pytest.approx(np.sin(2 * np.pi * state), abs=1e-8)
        with pytest.raises(NoAnswerError, match="fold"):
            client.solve(
                {"model": "periodic", "method": "universal", "target": {"control": 1.01}, "duration": 1}
            )

    @pytest.mark.parametrize(("diffusion", "speed_up"), [(1, 1.02), (0.05, 26.1)])
    def test_a_tilt_of_either_sign_makes_jumps_more_frequent(self, client, diffusion, speed_up):
        escapes = {"model": "periodic", "controls": [-0.5, 0, 0.5], "noise": {"diffusion": diffusion}}
        back, level, forward = (
            point["mean_time"] for point in client.escape_times(escapes, progress=False)["points"]
        )
        assert [level / back, level / forward] == pytest.approx([speed_up] * 2, rel=2e-3)


class TestFigure4:
    def test_the_community_stays_stable_and_short_steps_succeed(self, client):
        odds, (control, eigenvalue) = community.fetch(client)
        assert (control[0], control[-1]) == (0, 1)
        assert eigenvalue.max() < -0.17
        assert np.all(odds.success[odds.duration <= 1e-3] == 1)
        assert np.all(odds.success[odds.duration >= 0.1] < 0.03)

    def test_that_success_owes_nothing_to_the_formula(self, client):
        step = {**community.first_step(), "duration": 1e-3}
        assert client.solve(step).document["steps"][0]["lag"] > 0.999
        noisy = {**step, "noise": {"diffusion": 1}, "trials": 1000}
        formula, ramp = (
            odds_by_duration(client, {**noisy, "method": method}, [0.01])
            for method in (step["method"], "ramp")
        )
        assert formula.low < ramp.success < formula.high < 0.8

    def test_draws_by_the_recipe_have_a_minimum_only_with_weights(self, client):
        for seed in range(10):
            step = {**community.first_step(), "model": community.random_community(seed), "duration": 1e-3}
            protocol = client.solve({**step, "method": "iterative"})
            assert protocol.optimality == "saddle"
            weighted = {"kind": "bilinear", "eta": 1 / protocol.state[0]}
            assert client.solve({**step, "method": "iterative", "cost": weighted}).optimality == "minimum"
