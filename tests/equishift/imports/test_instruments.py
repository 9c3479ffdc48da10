"""One recording, as each instrument or program saves it. The files follow the formats' layouts."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from equishift.errors import EquishiftError, InvalidRequestError, TooLargeError
from equishift.imports import RecordingLayout, import_protocol
from tests.support.tables import upload

TIME, FIRST, SECOND = [0, 0.001, 0.002, 0.003], [0.5, 1.25, 2.5, 2], [7, 8, 9.5, 9]
BOTH = np.column_stack([FIRST, SECOND])


def read(content, skip_rows=0, **layout):
    content = content.replace("|", "\r\n") if isinstance(content, str) else content
    return import_protocol(upload("protocol", content, skip_rows=skip_rows), RecordingLayout(**layout))


def codes(recording):
    return [notice.code for notice in recording.warnings]


def lines(form, rows=range(4)):
    """Return a line for each sample, of its number k, its time t, a time s since a trigger, and a and b."""
    return "|".join(form.format(k=k, t=TIME[k], s=TIME[k] - 0.001, a=FIRST[k], b=SECOND[k]) for k in rows)


def lvm(x_columns, *segments):
    head = f"LabVIEW Measurement\t|Writer_Version\t2|Separator\tTab|X_Columns\t{x_columns}|Date\t2024/05/01"
    return "|\t|".join([head + "|***End_of_Header***\t", *segments])


def segment(rows, x0=0, step=0.001, clock="10:00:00", gap="\t", samples=(4, 4), second_step=None):
    tags = {
        "Samples": samples,
        "Date": ["2024/05/01"] * 2,
        "Time": [clock] * 2,
        "Y_Unit_Label": ["Volts", "nm"],
        "X_Dimension": ["Time"] * 2,
        "X0": [x0] * 2,
        "Delta_X": [step, second_step or step],
    }
    head = "|".join(f"{tag}\t{first}{gap}{second}\t" for tag, (first, second) in tags.items())
    names = "X_Value\tA\tB\tComment" if gap == "\t" else "X_Value\tA\tX_Value\tB\tComment"
    return f"Channels\t2\t\t|{head}|***End_of_Header***\t\t\t|{names}|{rows}"


def tektronix_beside(*channels):
    rows = []
    for k in range(4):
        blocks = []
        for name, values in channels:
            setting = ["Record Length,4,Points", "Sample Interval,1.0e-03,s", f"Source,{name},", ",,"][k]
            blocks.append(f"{setting},{TIME[k] - 0.001:.12f},  {values[k]},")
        rows.append(",".join(blocks))
    return "|".join(rows)


def saved(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


ONE, NONE = "{t}\t{a}\t{b}", "\t{a}\t{b}"
JPK = (
    "# springConstant: 0.05|# segment: extend|# columns: height vDeflection {}|"
    '# fancyNames: "Height" "Vertical Deflection"|# units: m N s s|#|'
)
TEKTRONIX = (
    "Model,MSO44|Firmware Version,1.30||Horizontal Units,s,s|Sample Interval,0.001,0.001|"
    "Record Length,4,4|Vertical Units,V,V|,,|Label,,|"
)
INFINIIUM = (
    ",Channel 1,Channel 2|Revision:,0,0|Points:,4,4|XInc:,1E-03,1E-03|XOrg:,-1E-03,-1E-03|"
    "XUnits:,second,second|YUnits:,Volt,Volt|Data:,|"
)
TABLE = np.column_stack([TIME, BOTH])

FILES = {
    "lvm": lvm("One", segment(lines(ONE))),
    "lvm with decimal commas": lvm("One", segment(lines(ONE))).replace(".", ","),
    "lvm with commas between": lvm("One", segment(lines(ONE))).replace("\t", ",").replace("Tab", "Comma"),
    "lvm without times": lvm("No", segment(lines(NONE))),
    "lvm without times, with decimal commas": lvm("No", segment(lines(NONE))).replace(".", ","),
    "lvm with times for each": lvm("Multi", segment(lines("{t}\t{a}\t{t}\t{b}"), gap="\t\t")),
    "lvm with comments": lvm(
        "One", segment(lines(ONE + "\t{k},5 is ok", [0, 1]) + "|" + lines(ONE + "\t12", [2, 3]))
    ),
    "lvm in segments": lvm("No", segment(lines(NONE, [0, 1])), segment(lines(NONE, [2, 3]), x0=0.002)),
    "lvm in stamped segments": lvm(
        "No", segment(lines(NONE, [0, 1])), segment(lines(NONE, [2, 3]), clock="10:00:00.002")
    ),
    "lvm with a special block": lvm(
        "One", "***Start_Special***|Packet_Notes|1\t2|***End_Special***", segment(lines(ONE))
    ),
    "lvm appended to": lvm("One", segment(lines(ONE, [0, 1])))
    + "|"
    + lvm("One", segment(lines(ONE, [2, 3]))),
    "lvm without segment headers": lvm("One", "X_Value\tA (V)\tB\tComment|" + lines(ONE)),
    "InfiniiVision": "x-axis,1,2|second,Volt,Volt|-2.0E-03,,|"
    + lines("{s:+.4E},{a:+.3E},{b:+.3E}")
    + "|+3E-03,,",
    "Infiniium": INFINIIUM + lines("{s},{a},{b}"),
    "Infiniium without times": INFINIIUM + "double,double|" + lines("{a},{b}"),
    "Rigol DS1000Z": "X,CH1,CH2,Start,Increment,|Sequence,Volt,Volt,-1.0e-03,1.0e-03|"
    + lines("{k},{a:.2e},{b:.2e},"),
    "Rigol with remarks": "X,CH1,CH2,Start,Increment,Note|Sequence,Volt,Volt,0,1e-03|"
    + lines("{k},{a},{b},,,ok"),
    "Rigol DS1000E": "X,CH1,CH2,|Second,Volt,Volt,|" + lines("{s},{a},{b},"),
    "Rigol DHO": "CH1V,CH2V,t0 =-1.000000e-03, tInc = 1.000000e-03,|" + lines("{a},{b},,"),
    "Rigol MSO5000": "Time(s),CH1V,CH2V|" + lines("{s},{a},{b}"),
    "Tektronix TDS": tektronix_beside(("CH1", FIRST), ("CH2", SECOND)),
    "Tektronix MSO": TEKTRONIX + "TIME,CH1,CH2|" + lines("{s},{a},{b}"),
    "Tektronix with times for each": TEKTRONIX + "TIME,CH1,,TIME,MATH1|" + lines("{s},{a},,{s},{b}"),
    "Tektronix with rounded times": TEKTRONIX
    + "TIME,CH1,CH2|1.000,0.5,7|1.002,1.25,8|1.002,2.5,9.5|1.004,2,9",
    "JPK": JPK.format("time seriesTime") + lines("{a} {b} {t} {t}"),
    "JPK in segments": JPK.format("time")
    + "0.5 7 0|1.25 8 0.001||"
    + JPK.format("time")
    + "2.5 9.5 0|2 9 0.001",
    "JPK with a long header": "# force-settings.scan: 1,5;2 3|" * 3000
    + JPK.format("seriesTime")
    + lines("{a} {b} {t}"),
    "settings above": "Scan\t1\tRow\t2|Stiffness\t0.1||Time (s)\tPiezo (V)\tLoad (pN)|" + lines(ONE),
    "settings of any shape": "Gains,1,2,3,4|Date,2024,5,1|Time,10:00|t,a (V),b|" + lines("{t},{a},{b}"),
    "a rate above": "Sample rate (kHz): 1|a (V),b|" + lines("{a},{b}"),
    "an interval above": "Sample interval;1;ms|a (V);b|" + lines("{a};{b}"),
    "a unit that marks the time": "a,b,clock|Volt,nm,s|" + lines("{a},{b},{t}"),
    "headings among comments": "# a (V) b time|# ------|#|" + lines("{a},{b},{t}"),
    "units among comments": "# a b clock|# V nm s|" + lines("{a} {b} {t}"),
}
ARRAYS = {
    "npy": saved(np.save, TABLE),
    "npy by columns, big-endian": saved(np.save, np.asfortranarray(TABLE.astype(">f8"))),
    "npy of records": saved(np.save, np.rec.fromarrays([FIRST, SECOND, TIME], names="a,b,time")),
    "npz": saved(np.savez_compressed, u=BOTH.T, t=TIME, gains=[1, 2, 3]),
    "mat": saved(savemat, {"data": TABLE, "note": "run 7"}),
    "mat of vectors": saved(savemat, {"a": FIRST, "b": SECOND, "time": TIME}, do_compression=True),
    "mat with a rate": saved(savemat, {"u": BOTH, "Fs": 1000}),
    "mat with a structure": saved(savemat, {"run": {"t": TIME, "u": BOTH}}),
}


def assert_is_the_recording(recording, control=BOTH):
    assert recording.protocol.time == pytest.approx(TIME, abs=1e-12)
    assert recording.protocol.control.tolist() == np.asarray(control).tolist()


@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
def test_exports_are_read_and_their_units_doubted(content):
    assert_is_the_recording(recording := read(content))
    assert "suspect_units" in codes(recording)


@pytest.mark.parametrize("content", ARRAYS.values(), ids=ARRAYS)
def test_arrays(content):
    assert_is_the_recording(read(content))


@pytest.mark.parametrize(
    "name", [name for name in FILES if "lvm" in name or "Rigol" in name or "JPK" in name]
)
def test_options_win_over_the_format(name):
    first = read(FILES[name]).names[0].split(" (")[0]
    recording = read(FILES[name], sample_rate=10, columns=[first], gain=0.5, end_control=1)
    assert recording.protocol.time == pytest.approx([0, 0.1, 0.2, 0.3, 0.3])
    assert recording.protocol.control[:, 0].tolist() == [1, 2.5, 5, 4, 1]
    assert read(FILES[name], time_scale=1000).protocol.duration == pytest.approx(3)


def test_an_oscilloscopes_channel_is_named_by_its_own_number():
    assert_is_the_recording(read(FILES["InfiniiVision"], columns=["2", "1"]), BOTH[:, ::-1])


def test_channels_with_times_of_their_own_keep_their_curves():
    rows = "0\t0\t0\t0|1\t2\t2\t10|2\t2\t\t|3\t5\t\t"
    content = lvm("Multi", segment(rows, gap="\t\t", samples=(4, 2), step=1, second_step=2))
    joined, held = read(content), read(content, hold=True).protocol
    assert joined.protocol.control.tolist() == [[0, 0], [2, 5], [2, 10], [5, 10]]
    assert "times_merged" in codes(joined)
    assert held.at(np.array([0.5, 1.5, 2.5])).tolist() == [[0, 0], [2, 0], [2, 10]]


def test_a_shared_column_of_times_is_only_the_first_channels():
    content = lvm("One", segment(lines(ONE), second_step=0.5))
    assert read(content, columns=["B"]).protocol.time.tolist() == [0, 0.5, 1, 1.5]


def test_skipped_rows_are_not_read_and_the_rest_keep_their_numbers():
    head = 'rate,gain,"unit|1000,2.5,3||t,a,b|'
    assert_is_the_recording(read(head + lines("{t},{a},{b}"), skip_rows=3))
    with pytest.raises(InvalidRequestError, match="line 6, column 2"):
        read(head + lines("{t},{a},{b}").replace("1.25", "?"), skip_rows=3)
    with pytest.raises(InvalidRequestError, match="set `skip_rows`"):
        read(head.replace('"', "") + lines("{t},{a},{b}"))


def test_a_counter_is_neither_the_time_nor_a_control():
    content = "1\t0.0\t0.000|2\t50.0\t0.001|3\t100.0\t0.002"
    with pytest.raises(InvalidRequestError, match=r"counts 1, 2, 3.*`time_column`"):
        read(content)
    protocol = read(content, time_column="3").protocol
    assert (protocol.duration, protocol.control.tolist()) == (0.002, [[0], [50], [100]])
    assert read(content, time_column="1").protocol.duration == 2


def test_whole_days_are_times_with_a_doubt():
    recording = read("0,0|1,50|2,100")
    assert (recording.protocol.duration, codes(recording)[1:]) == (2, ["time_assumed"])


REFUSED = {
    "a counter from 0": (lines("{k},{a},{t}"), "counts 0, 1, 2"),
    "a height": ("1.0E-6 2.0E-12 0.0|1.1E-6 3.0E-12 0.5|1.2E-6 4.0E-12 1.0", "either may be the time"),
    "JPK without times": (
        JPK.format("error").replace("s s", "V") + lines("{a} {b} {t}"),
        "none of the columns",
    ),
    "a rate against the first column": ("# Sample rate: 10|" + lines("{t},{a}"), "stated interval of 0.1"),
    "lvm of single values": (lvm("No", segment(lines(NONE), step=1, samples=(1, 1))), "LabVIEW's default"),
    "lvm of a spectrum": (
        FILES["lvm"].replace("n\tTime\tTime", "n\tFrequency\tFrequency"),
        "against 'Frequency'",
    ),
    "lvm that starts again": (lvm("One", *[segment(lines(ONE))] * 2), "starts again at line"),
    "lvm with other channels": (
        lvm("One", segment(lines(ONE)), segment(lines(ONE)).replace("\tB", "\tC")),
        "other channels",
    ),
    "lvm with a hole": (FILES["lvm"].replace("1.25", ""), "column 2 is empty"),
    "lvm with a failed reading": (FILES["lvm"].replace("1.25", "NaN"), "'NaN' at line"),
    "lvm without samples": (lvm("One", segment("")), "no rows of numbers"),
    "a scope's hole": (FILES["Rigol DS1000E"].replace("1.25", ""), "column 2 is empty"),
    "a scope's spectrum": (FILES["Tektronix MSO"].replace("Units,s,s", "Units,Hz,Hz"), "spectrum"),
    "a scope without its interval": (FILES["Rigol DS1000Z"].replace(",1.0e-03", ",0"), "Set `sample_rate`"),
    "a vector": (saved(np.save, FIRST), "set `sample_rate`"),
    "two matrices": (saved(savemat, {"monday": TABLE, "tuesday": TABLE}), "Set `sheet`"),
    "pickles": (saved(np.save, np.array([{}])), "Python objects"),
    "complex numbers": (saved(np.save, TABLE * 1j), "complex"),
    "three axes": (saved(np.save, np.zeros((2, 3, 4))), "two axes"),
    "NaN": (saved(np.save, np.where(TABLE == 8, np.nan, TABLE)), "'nan' at line 2, column 3"),
    "half an array": (ARRAYS["npy"][:-8], "cut short"),
    "HDF5": (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(500), "'-v7'"),
}


@pytest.mark.parametrize(("content", "cause"), REFUSED.values(), ids=REFUSED)
def test_refusals_name_the_cause(content, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        read(content)


def test_an_array_by_name():
    assert_is_the_recording(read(saved(savemat, {"monday": 2 * TABLE, "tuesday": TABLE}), sheet="tuesday"))


@pytest.mark.parametrize(
    "make",
    [
        lambda: ARRAYS["npy"].replace(b"(4, 3), }" + b" " * 9, b"(4000000000, 3), }"),
        lambda: saved(savemat, {"u": np.zeros(7_000_000)}, do_compression=True),
    ],
)
def test_arrays_past_the_limits_are_not_loaded(make):
    with pytest.raises(TooLargeError):
        read(make())


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.sampled_from([text for text in FILES.values() if len(text) < 2000]), st.data())
def test_a_damaged_export_gives_a_protocol_or_a_reason(text, data):
    start = data.draw(st.integers(0, len(text)))
    end = start + data.draw(st.sampled_from([1, 3, 10, 40, 1000]))
    try:
        protocol = read(
            text[:start] + data.draw(st.sampled_from(["", "|", ",", "\t", "x"])) + text[end:]
        ).protocol
    except EquishiftError as error:
        reason = error.detail
    else:
        reason = protocol.time[0] == 0 < protocol.duration and (np.diff(protocol.time) >= 0).all()
    assert reason
