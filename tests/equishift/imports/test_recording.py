"""A recorded protocol, in the layouts that instruments and people save."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from equishift.errors import EquishiftError, InvalidRequestError
from equishift.imports import RecordingLayout, import_protocol
from tests.support.tables import upload

TIME, CONTROL = [0, 0.5, 1], [[0, 7], [2, 8], [3, 9]]


def read(text, **layout):
    return import_protocol(upload("protocol", text.replace("|", "\n")), RecordingLayout(**layout))


def codes(recording):
    return [notice.code for notice in recording.warnings]


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        ("0,0,7|0.5,2,8|1,3,9", {}),
        ("My ramp|0,0,7|0.5,2,8|1,3,9", {}),
        ("Time (s),a,b|0,0,7|0.5,2,8|1,3,9", {}),
        ("time (s) x (nm) y (nm)|0 0 7|0.5 2 8|1 3 9", {}),
        ("y,t,x|7,0,0|8,0.5,2|9,1,3", {}),
        (",time,a,b|0,0,0,7|1,0.5,2,8|2,1,3,9", {}),
        ('"time" "a" "b"|"1" 0 0 7|"2" 0.5 2 8|"3" 1 3 9', {}),
        ("time,a,a_sd,b,note|0,0,5,7,ok|0.5,2,5,8,|1,3,5,9,end", {}),
        ("time,0,0.5,1|a,0,2,3|b,7,8,9", {}),
        ("0,0.5,1|0,2,3|7,8,9", {"transpose": True}),
        ("clock,b,force,a|0,7,5,0|0.5,8,5,2|1,9,5,3", {"time_column": "clock", "columns": ["a", "2"]}),
        ("time_ms,a,b|0,0,7|500,2,8|1000,3,9", {"time_scale": 0.001}),
        ("0,7.0|2,8|3,9", {"sample_rate": 2}),
        ("0,1,-7|0.5,5,-8|1,7,-9", {"gain": [2, -1], "offset": [1, 0]}),
    ],
)
def test_layouts(text, layout):
    recording = read(text, **layout)
    assert (recording.protocol.time.tolist(), recording.protocol.control.tolist()) == (TIME, CONTROL)
    assert "suspect_units" not in codes(recording)


def test_numbers_may_head_the_controls():
    recording = read("time,1,2|0,0,7|0.5,2,8|1,3,9")
    assert (recording.names, recording.protocol.control.tolist()) == (("1", "2"), CONTROL)


def test_one_column_of_decimal_commas():
    assert read("0,25|0,5|1", sample_rate=1).protocol.control.tolist() == [[0.25], [0.5], [1]]


def test_held_samples_make_a_staircase_from_the_start_control():
    protocol = read("1|2|3", sample_rate=2, hold=True, start_control=0).protocol
    assert protocol.time.tolist() == [0, 0, 0.5, 0.5, 1, 1]
    assert protocol.control[:, 0].tolist() == [0, 1, 1, 2, 2, 3]


def test_a_late_start_is_shifted_with_a_warning():
    recording = read("t,x|10,0|12,1")
    assert (recording.protocol.time.tolist(), codes(recording)[-1]) == ([0, 2], "time_shifted")


@pytest.mark.parametrize("heading", ["time (ms),x", "t_us,x", "time,x (V)", "time,x (code)", "time,x|ms,nm"])
def test_units_that_were_not_converted_earn_a_warning(heading):
    assert codes(read(heading + "|0,0|1,1"))[-1] == "suspect_units"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y|0,0|1,2", "Set `time_column`, or set `sample_rate`"),
        ("0.1|0.2|0.3", "set `sample_rate`"),
        ("time,time (ms),x|0,0,0|1,1000,1", "several of the columns"),
        ("0,1,2,3,4|0,5,6,7,8", "Set `transpose`"),
        ("t,x|0,0|2,1|1,2", "falls from 2 to 1 at line 4"),
        ("t,x|0.00,0|0.00,1", "more digits"),
        ("t,x|0,0", "two rows or more"),
        ("t,x|0,0|1,2,5", "line 3, column 3 has no heading"),
        ("t,x,y|0,0 nm,1|1,5 nm,2", "'0 nm' at line 2"),
        ("t,x,y|0,0,1|1,5", "line 3, column 3 is empty"),
        ("t,x|0,0|pause|1,5", "'pause' at line 3"),
        ("t,x|start,0|1,5|2,6", "'start' at line 2"),
        ("t,x|0,0|1,5|Total,5", "'Total' at line 4"),
        ("t,x|00:00:01,0|00:00:02,5", "'00:00:01' at line 2"),
        ("t,x|-1e308,0|1e308,1", "overflow"),
    ],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        read(text)


CELLS = st.sampled_from(["", "time", "x", "0", "1", "2.5", "0,5", "NA", "se", "#", "s"])
TABLES = st.lists(st.lists(CELLS, min_size=1, max_size=3).map(",".join), min_size=1, max_size=5).map("|".join)


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(TABLES, st.sampled_from([{}, {"sample_rate": 1}, {"transpose": True}]))
def test_any_table_gives_a_protocol_or_a_reason(text, layout):
    try:
        protocol = read(text, **layout).protocol
    except EquishiftError as error:
        reason = error.detail
    else:
        reason = protocol.time[0] == 0 < protocol.duration
    assert reason
