"""The state machine, driven through every order in which steps can finish."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from workers.pace import Pace
from workers.schedule import LOOKAHEAD, JobSchedule, OpenPoint, StepId

CACHED = 0


def play(rounds, window, random):
    """Finish random steps, each merging a random part of what it could; return the steps that ran."""
    schedule, shards, ran, rounds = JobSchedule(), [], [], list(rounds)
    while True:
        schedule.fill(window)
        assert 1 <= len(schedule.steps) <= window
        assert len(schedule.open) <= (LOOKAHEAD + 1) * window
        assert all(len(point.unmerged) <= LOOKAHEAD * window for point in schedule.open.values())
        done_before = schedule.points_done
        step = StepId.named(random.choice(list(schedule.steps)))
        del schedule.steps[step.name]
        ran.append(step)
        if step.kind == "round":
            assert schedule.settled == len(shards) == step.point
            if not rounds:
                return ran
            shards += rounds[0]
            schedule.add_round([count == CACHED for count in rounds.pop(0)], expected_points=1)
        elif step.kind == "plan":
            schedule.open[step.point] = OpenPoint(shards[step.point])
        else:
            finish_shard(schedule, step, random)
        assert schedule.points_done >= done_before - 1e-12


def finish_shard(schedule, step, random):
    point = schedule.open[step.point]
    if step.kind == "shard":
        point.unmerged.append(step.shard)
    merged = point.merged
    while merged in point.unmerged and (step.kind == "merge" or random.random() < 0.6):
        merged += 1
    schedule.merge_up_to(step.point, merged)
    if merged == point.shards:
        schedule.settle(step.point)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    rounds=st.lists(st.lists(st.integers(CACHED, 30), min_size=1, max_size=6), max_size=3),
    window=st.integers(1, 5),
    random=st.randoms(use_true_random=True),
)
def test_every_shard_runs_once_whatever_the_order(rounds, window, random):
    ran = play(rounds, window, random)
    counts = [count for points in rounds for count in points]
    wanted = [StepId("shard", point, shard) for point, count in enumerate(counts) for shard in range(count)]
    assert sorted(step for step in ran if step.kind == "shard") == wanted
    assert len(set(ran)) == len(ran)


def test_a_huge_point_gets_one_window_of_steps():
    schedule = JobSchedule(points=1, open={0: OpenPoint(10**9)})
    schedule.fill(3)
    assert list(schedule.steps) == ["shard-0-0", "shard-0-1", "shard-0-2"]


def test_the_next_point_uses_the_workers_that_the_last_shards_leave_idle():
    schedule = JobSchedule(points=3, unplanned=[1, 2], open={0: OpenPoint(2)})
    schedule.fill(3)
    assert list(schedule.steps) == ["shard-0-0", "shard-0-1", "plan-1-0"]


def test_merging_frees_the_tallies_that_are_in_the_total():
    schedule = JobSchedule(points=1, open={0: OpenPoint(9, issued=6, merged=1, unmerged=[4, 2, 1])})
    assert sorted(schedule.merge_up_to(0, 3)) == [1, 2]
    assert schedule.open[0] == OpenPoint(9, issued=6, merged=3, unmerged=[4])


def test_time_left_follows_the_recent_speed():
    pace = Pace(expected_seconds=1.0, updated=0.0)
    assert pace.seconds_for(1.0) is None
    for second in range(1, 101):
        pace.advance(0.001, second)
    assert pace.seconds_for(0.5) == pytest.approx(500)
    for second in range(101, 501):
        pace.advance(0.002, second)
    assert pace.seconds_for(0.1) == pytest.approx(50, rel=0.01)


def test_a_turn_lasts_for_many_quick_steps_or_one_slow_one():
    pace = Pace(expected_seconds=1.0, updated=0.0)
    assert [pace.spend(0.3) for _ in range(5)] == [True, True, True, False, True]
    assert not pace.spend(2.5)
    assert pace.size == pytest.approx(4.0)
