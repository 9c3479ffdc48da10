import math

import pytest

from equishift.studies.duration_search import MAX_DURATIONS, Candidate, DurationSearch


def run(cost, risk, max_risk=0.01):
    search = DurationSearch(0.1, 10, max_risk, resolution=1e-3)
    tried, durations = [], search.first_round()
    while durations:
        tried += [Candidate(duration, cost(duration), risk(duration)) for duration in durations]
        durations = search.next_round(tried)
    assert len({each.duration for each in tried}) == len(tried) < MAX_DURATIONS
    return search.cheapest(tried), search.safest(tried)


def dip(duration, centre, width):
    return (math.log(duration / centre) / width) ** 2


def test_falling_cost_and_rising_risk_meet_at_the_safe_side_of_the_edge():
    cheapest, safest = run(lambda t: 1 / t, lambda t: t / 237)
    assert 2.37 * (1 - 1e-3) <= cheapest.duration <= 2.37
    assert safest.duration == 0.1


def test_rising_cost_picks_the_short_edge_of_the_safe_stretch():
    cheapest, safest = run(lambda t: t, lambda t: 0.01 * dip(t, 1.3, math.log(2)))
    assert 0.65 <= cheapest.duration <= 0.65 * (1 + 1e-3)
    assert safest.duration == pytest.approx(1.3, rel=0.03)


def test_a_least_cost_inside_the_safe_stretch_is_found():
    cheapest, _ = run(lambda t: t + 3 / t, lambda t: t / 1000)
    assert cheapest.duration == pytest.approx(math.sqrt(3), rel=0.03)


def test_a_cheaper_safe_stretch_between_the_scans_durations_is_found():
    cheapest, safest = run(lambda t: 1 / t, lambda t: min(t / 30, 0.009 + 0.001 * dip(t, 5.6, 0.04)))
    assert cheapest.duration == pytest.approx(5.6 * math.exp(0.04), rel=1e-3)
    assert safest.duration == 0.1


def test_the_edge_of_the_durations_that_have_a_protocol_is_found():
    cheapest, _ = run(lambda t: t if t >= 0.81 else math.inf, lambda t: 0 if t >= 0.81 else math.inf)
    assert 0.81 <= cheapest.duration <= 0.81 * (1 + 1e-3)


def test_nothing_is_chosen_when_nothing_is_safe_enough():
    cheapest, safest = run(lambda t: 1 / t, lambda t: 0.02 + dip(t, 3.1, 10))
    assert cheapest is None
    assert safest.duration == pytest.approx(3.1, rel=0.03)


def test_of_equally_safe_durations_the_cheapest_is_the_safest():
    cheapest, safest = run(lambda t: 1 / t, lambda t: 1e-5)
    assert cheapest.duration == safest.duration == 10
