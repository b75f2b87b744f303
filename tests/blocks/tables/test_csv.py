import os
import re
import tracemalloc
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from hotloop.blocks import Samples
from hotloop.blocks.tables import rows as csv_rows
from hotloop.diagrams import load_result

CLEAN = "time,angle °\n0,1.5\n0.2,-2.25\n0.5,1234.5\n"
HELD = [1.5, 1.5, -2.25, -2.25, -2.25, 1234.5]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def values(content, **options):
        (path := tmp_path / "command.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return Samples.from_csv(path, dt=0.1, **options).values

    return values


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman")
        ),
        *(
            CLEAN.replace("\n", ending)
            for ending in ("\r\n", "\r", "\n\n", "\n,\n", " \n", ",\n", "\r\r\n", "\n  \n")
        ),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", " , ", "|", "   ")),
        GERMAN,
        GERMAN.replace("1234", "1.234"),
        GERMAN.replace("1234", "1\u00a0234"),
        GERMAN.replace(";", "\t"),
        "sep=;\n" + GERMAN,
        re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
        CLEAN.replace("1234.5", '"1,234.5"'),
        CLEAN.replace("-", "−"),
        CLEAN.upper().rstrip(),
        "Flight 12, second run\n2026-03-01\n\n" + CLEAN,
        "Profile;\n" + GERMAN,
        "# " + CLEAN + "# the end\n",
        CLEAN.partition("\n")[2],
        CLEAN.replace("time", "Elapsed (s)"),
        CLEAN.replace("time", "when"),
        "Time,r\nms,deg\n0,1.5\n200,-2.25\n500,1234.5",
        "t,r,note\n0,1.5,start\n0.2,-2.25,\n0.5,1234.5,the end",
        "note,t,r\nstart,0,1.5\nturn,0.2,-2.25\nend,0.5,1234.5",
        "t,1\n-,-\n0,1.5\n0.2,-2.25\n0.5,1234.5",
        CLEAN.replace("1.5", "１．５"),
        "# t r\n0 1.5\n0.2 -2.25\n0.5 1234.5",
        "Time (ms) Roll (deg)\n0 1.5\n200 -2.25\n500 1234.5",
        "A test of 5 min,\n" + CLEAN,
        "Operator,B\nroll,time\n1.5,0\n-2.25,0.2\n1234.5,0.5",
        "T_cmd,time\n1.5,0\n-2.25,0.2\n1234.5,0.5",
        "-0.2,9\n0,1.5\n0.2,-2.25\n0.5,1234.5",
        CLEAN.replace("-", "–"),
        "Roll command (deg)\n" + "\n".join(map(str, HELD)).replace(".", ","),
        *(
            f"{name},r\n0,1.5\n200,-2.25\n500,1234.5"
            for name in ("Time (mS)", "t/msec", "TIMEMS", "Time.ms.", "millis")
        ),
        "r,t_ms\n1.5,0\n-2.25,200\n1234.5,500",
        ",t,r\n0,0,1.5\n1,0.2,-2.25\n2,0.5,1234.5",
        "t,r\n0,1.5\n0.2,1.5\n0.2,-2.25\n0.50000001,1.2345E+03",
        "\n".join(map(str, HELD)),
        "r\n" + "\n".join(map(str, HELD)).replace(".", ","),
        "k,r\n" + "\n".join(f"{k},{value}" for k, value in enumerate(HELD)),
    ],
    ids=lambda content: repr(content)[:50],
)
def test_each_way_of_saving_reads_the_same(read, content):
    assert_array_equal(read(content), np.c_[HELD])


def test_channels_settle_what_a_first_column_is(read):
    assert read("0.0,5.5\n0.2,6\n").tolist() == [[5.5], [5.5], [6]]
    assert read("0.0,5.5\n0.2,6\n", channels=2).tolist() == [[0, 5.5], [0.2, 6]]
    assert read("T,P\n20,1\n21,2\n", channels=2).shape == (2, 2)
    assert read("bank,slip\n1,2\n-1,2\n1,3\n").shape == (3, 2)
    assert read("0,5\n1,6\n", decimal=",").tolist() == [[0.5], [1.6]]
    assert read("0,5\n1,6\n", decimal=".").shape == (11, 1)


def test_the_ends_are_held(read):
    assert read("t,r\n0.15,1\n0.25,2\n", duration=0.5).ravel().tolist() == [1, 1, 1, 2, 2, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,r\n0,1\n\n2,1\n1,1\n", "line 5: time runs backwards, from 2 to 1"),
        ("0.0,1\n1,1\n2,1\n1.5,1\n3,1\n", "line 4: time runs backwards.*channels=2"),
        ("t,r\n0,1\n1,\n", "line 3: .*column 2, found an empty cell"),
        ("t,r\n0,1.5\n1\n", "line 3: .*empty cell"),
        ("t,r\n,1\n1,2\n", "line 2: .*column 1, found an empty cell"),
        ("t,r,s\n0,1,\n1,2,\n", "line 2: .*column 3, found an empty cell"),
        ('r\n1\n""\n2\n', "line 3: .*empty cell"),
        ("t,r\n0,high\n1,2\n", "line 2: .*'high'"),
        ("t,r\nzero,1\n1,2\n", "line 2: .*'zero'"),
        ("r\nabout 0.5\n1\n", "line 2: .*'about 0.5'"),
        ("Time (ticks),r\n0,1\n", "unit must be .*'ticks'"),
        ("t (ticks),r\n0,1\n", "unit must be .*'ticks'"),
        ("t,r\nstart,x\n1,2\n", "unit must be .*'start'"),
        ("t,r\n0,1\n1,2,5\n", "line 3: found '5' in column 3"),
        ("t,r,on\n0,1,TRUE\n1,2,FALSE\n", "line 2: .*'TRUE'"),
        ("r\n#N/A\n1\n", "line 2: .*'#N/A'"),
        ("r\n1\nnan\n", "line 3: .*finite"),
        ("r\n1\n1_0\n", "line 3"),
        ("t,r\n0,1\n1,2\nTotal,3\n", "line 4: .*'Total'"),
        ("t;r\n0;1.5\n1;2,5\n", "line 3: .*decimal mark"),
        ("t;r\n0;1,250\n", "line 2: .*may group thousands"),
        ("0,5\n1,5\n", "line 1: .*decimal comma"),
        ("t,r\n0,1\n1.7e9,1\n", "limit of 50,000,000"),
        ("t\n0\n1\n", "beside the time column, found 0"),
        ("", "no row of numbers"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (b"1\n2\n3\n\0\xff", "not a text file"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_faults_name_the_file_and_the_line(read, content, message):
    with pytest.raises(ValueError, match=f"command.csv: .*{message}"):
        read(content)


def test_too_large_a_file_is_refused(read, monkeypatch):
    monkeypatch.setattr(csv_rows, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="larger than the limit"):
        read(CLEAN)


@pytest.mark.usefixtures("blank_plots")
def test_the_command_line(hotloop):
    Path("r.csv").write_text("Zeit;Winkel\n0;0\n0,05;0,1\n")
    for steps, last in ([], 5), (["--steps", 9], 9):
        assert f"{last} steps" in hotloop("run", "short-period", "--command", "r.csv", *steps).output
        assert load_result("hotloop-out/short-period.npz")["command.r"].ravel().tolist() == [0] * 5 + [
            0.1
        ] * (last - 4)
    assert "expected 2 command column(s)" in hotloop("run", "lateral", "--command", "r.csv").stderr
    assert "can't read absent.csv" in hotloop("run", "lateral", "--command", "absent.csv").stderr


@pytest.mark.parametrize("heading", ["t", "t (s)", "Time"])
def test_a_time_column_never_stands_in_for_a_missing_channel(tmp_path, heading):
    (path := tmp_path / "one.csv").write_text(f"{heading},r\n0,0\n1,0.1\n")
    with pytest.raises(ValueError, match=r"expected 2 command column\(s\) beside the time column"):
        Samples.from_csv(path, 0.5, channels=2)


def log(heading, *stamps):
    return f"{heading},r\n" + "".join(f"{stamp},{value}\n" for value, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("t,pwm\n# step\n0,0\n0.1,1\n0.2,2", {}),
        ("time_ms,r\n# test\n0,0\n100,1\n200,2", {}),
        ("time_ms,r\n% a step, 5 V\n0,0\n100,1\n200,2", {}),
        ("Time,r\n# test\nms,deg\n0,0\n100,1\n200,2", {}),
        ("note,t,r\ngo,0,0\n# pause\nhold,0.1,1\nend,0.2,2", {}),
        *((f"t,{name}\n0,0\n0.1,1\n0.2,2", {}) for name in ("Us", "ms", "time constant", "T")),
        (log("time", 1700000000.0, 1700000000.1, 1700000000.2), {}),
        (log("time_ms", 1700000000000, 1700000000100, 1700000000200), {}),
        (log("timestamp", 100000, 200000, 300000), {"unit": "µs"}),
        (log("Time (ticks)", 0, 100, 200), {"unit": "ms"}),
        (log("t", 5, 5.1, 5.2), {"start": "first"}),
        ("t_ms,r\n0,9\n450,0\n600,1\n700,2", {"start": 500}),
        ("t,r\n11:00:00,0\n12:00:00.1,1\n12:00:00.2,2", {"start": "12:00:00"}),
        (log("Tiempo (segundos)", 0, 0.1, 0.2), {}),
        (log("time_of_day", 0, 0.1, 0.2), {}),
        (log("Time (1 ms)", 0, 100, 200), {}),
        (log("Time (s since 1970)", 1700000000.0, 1700000000.1, 1700000000.2), {}),
        (log("Laufzeit [ms]", 0, 100, 200), {}),
        (log("Time", "0 sec", "0.1 sec", "200 ms"), {}),
        (log("Time", "0 days 00:00:00", "0 days 00:00:00.100000", "0 days 00:00:00.200000"), {}),
        (log("Time", "00:59.9", "01:00.0", "01:00.1"), {}),
        (log("PC", "11:59:59.9 AM", "12:00:00.0 PM", "12:00:00.1 PM"), {}),
        (
            log("when", "2026-03-29T01:59:59.9+01:00", "2026-03-29T03:00:00+02:00", "2026-03-29T01:00:00.1Z"),
            {},
        ),
        *(
            (log("Time", f"{eve} 23:59:59.9", f"{day} 00:00:00", f"{day} 00:00:00.1"), {})
            for eve, day in [
                ("2025-12-31", "2026-01-01"),
                ("31/01/2026", "01/02/2026"),
                ("1/31/2026", "2/1/2026"),
                ("01.02.2026", "02.02.2026"),
                ("28-Feb-2026", "01-Mar-2026"),
                ("Mar 31", "Apr 01"),
            ]
        ),
        ("Date;Time;r\n31.01.2026;23:59:59,9;0\n01.02.2026;00:00:00;1\n01.02.2026;00:00:00,1;2", {}),
        ("2026-03-01 12:00:00.0 0\n2026-03-01 12:00:00.1 1\n2026-03-01 12:00:00.2 2", {}),
        ("t,r,Comment\n0,0,\n0.1,1,\n0.2,2,", {}),
        ("t,r,Comment\n0,0,gain 1.5\n0.1,1,\n0.2,2,2nd try", {}),
        (",0\n0,0.0\n1,1.0\n2,2.0", {}),
        ("X_Value\tr\tX_Value\ts\tComment\n0\t0\t0\t5\n0.1\t1\t0.1\t5\n0.2\t2\t0.2\t5", {"columns": "r"}),
        *(
            ("t,a,Roll (deg),c,d,e\n0,x,0,,nan,1\n0.1,y,1,,1,1\n0.2,z,2,,1,1", {"columns": column})
            for column in ("Roll (deg)", "roll", 2, "2", [np.int64(2)])
        ),
        ("r,age\n0,0\n1,0.1\n2,0.2", {"time": "age"}),
        ("0,5,9\n1,6,9\n2,7,9", {"columns": 0}),
        ("A report,\n0,0\n0.1,1\n0.2,2", {"channels": 1}),
        ('"t" "r"\n"1" 0 0\n"2" 0.1 1\n"3" 0.2 2', {}),
        ("0,0\n1,0.1\n2,0.2", {"time": 1}),
        ("t,r\n5,0\n1,1\n7,2", {"time": False, "columns": "r"}),
        ("```csv\nt,r\n0,0\n0.1,1\n0.2,2\n```\n", {}),
    ],
    ids=lambda value: repr(value)[:50],
)
def test_logs(read, content, options):
    assert read(content, **options).tolist() == [[0], [1], [2]]


@pytest.mark.parametrize(("unit", "first"), [("ms", 9999), ("ms", 10_000), ("us", 500_000), ("s", 20_000)])
def test_naming_the_headings_own_unit_changes_nothing(read, unit, first):
    content = log(f"time ({unit})", first, first + 200)
    with pytest.warns(UserWarning, match="starts at the first time") if unit == "s" else nullcontext():
        unasked = read(content)
    assert np.array_equal(read(content, unit=unit), unasked)


@pytest.mark.parametrize(
    ("first", "second", "unit", "seconds"),
    [
        ("12:34.0", "12:34.5", "min", 30),
        ("12:34.75", "12:35", "min", 15),
        ("2026-03-01 12:34", "2026-03-01 12:34.5", None, 30),
        ("1:34.0 PM", "1:34.5 PM", None, 30),
        ("12:34.0", "12:34.5", "s", 0.5),
        ("12:34.0", "12:34.5", None, 0.5),
        ("12:34:00.0", "12:34:00.5", "min", 0.5),
    ],
)
def test_a_fraction_belongs_to_the_last_field_of_a_clock_time(read, first, second, unit, seconds):
    values = read(f"time,r\n{first},0\n{second},1\n", unit=unit)
    assert values.argmax() * 0.1 == pytest.approx(seconds)


def test_a_comment_does_not_make_commas_decimal(read):
    assert read("t,pwm\n# step\n0,0\n1,128\n2,50")[::10].ravel().tolist() == [0, 128, 50]


def test_columns_come_in_the_order_asked_for(read):
    assert read("a,t,b\n1,0,2\n", columns=["b", "a"]).tolist() == [[2, 1]]


def test_rows_before_zero_are_not_lost_in_silence(read):
    scope = "x-axis,1,2\nsecond,Volt,Volt\n-0.2,1,5\n-0.1,2,6\n0,3,7\n0.1,4,8\n"
    with pytest.warns(UserWarning, match=r"2 rows before t = 0 .*start='first'") as caught:
        assert read(scope).tolist() == [[3, 7], [4, 8]]
    assert caught[0].filename == __file__
    assert read(scope, start=0, columns="1").tolist() == [[3], [4]]
    assert len(read(scope, start="first")) == 4


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("roll,yaw\n0,5\n1,4\n2,6", {"columns": "yaw"}, "may be time or a channel"),
        (log("timestamp", 1700000000, 1700010000), {}, "may not be seconds"),
        (log("Time", "12:30", "12:31"), {}, "line 2: .*unit='min' or unit='s'"),
        (log("Time", "01/02/2026 23:00:00", "02/02/2026 01:00:00"), {}, "line 3: can't tell the days"),
        (log("Time", "12:00:00", "soon"), {}, "line 3: expected a time like '12:00:00'"),
        ("# one long step\n0,0\n1,128\n", {}, "decimal comma"),
        (log("Time (100us)", 0, 10), {}, "the time's unit must be"),
        ("a,b,r\n12:00:00,13:00:00,1\n12:00:01,13:00:01,2", {}, "more than one column may be time"),
        ("t,a,b\n0,1,2", {"channels": 1}, r"found 2. The columns are \[0\] 't', \[1\] 'a'.*columns="),
        ("t,a,b\n0,1,2", {"columns": "c"}, "columns= .*'c' fits none"),
        ("t,a,a\n0,1,2", {"columns": "a"}, "columns= .*'a' fits 2"),
        ("t,a\n0,1", {"time": 2}, "time= .*2 fits none"),
        ("t,a\n0,1", {"columns": ["t", "a"]}, "'t' looks like time"),
        ("t,a\n,0\n1,2", {}, "line 2: .*empty cell"),
        ("t,a,note\n12:00:00,,go\n12:00:01,2,", {}, "line 2: .*empty cell"),
        ("t,a\n0,1", {"columns": []}, "one or more"),
        ("t,a\n0,1", {"unit": "ticks"}, "unit must be"),
        ("t,a\n0,1", {"start": 3}, "after the last time"),
        ("t,a\n0,1", {"start": "noon"}, "start must be 'first' or"),
        ("a\n0\n1", {"unit": "ms"}, "need a time column"),
        ("1," * 600_000, {}, "a line is longer"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_doubt_is_refused_with_what_settles_it(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


AS_TIME = "may be time or a channel, and is read as time"
LATE_START = "starts at the first time, .* start='first' or start=0"
NOT_SECONDS = "may not be seconds, but are read as seconds.* unit="


@pytest.mark.parametrize(
    ("content", "options", "message", "remedy", "rows", "last"),
    [
        ("roll,yaw\n0,5\n0.1,4\n0.3,6", {}, AS_TIME + ".* time='roll', or time=False", {"time": 0}, 4, [6]),
        ("a,b\n0,5\n0.1,4\n0.3,6", {"channels": 1}, AS_TIME, {"time": "a"}, 4, [6]),
        ("k,age (s),r\n0,0,5\n1,0.3,6", {}, AS_TIME, {"time": 1}, 4, [6]),
        ("ms,t\n0,25\n300,24", {}, "'t' runs backwards, so 'ms' is read as time", {"time": 0}, 4, [24]),
        ("r,X axis\n5,0\n6,0.3", {}, "'X axis' is read as time", {"time": 1}, 4, [6]),
        ("Time (s),Time (ms),r\n0,0,1\n0.3,300,2", {}, "the first is taken", {"time": 0}, 4, [300, 2]),
        ("t,a,t,b\n0,1,0,1\n0.3,2,2,3", {"time": 0}, "of their own", {"columns": [1, 2, 3]}, 4, [2, 2, 3]),
        *(
            (log(f"Time ({unit})", 0, 300), {}, "count 0.001 s, with no factor", {"unit": "ms"}, 4, [1])
            for unit in ("10 ms", "x10 ms", "ms x10", "0.1 ms", "1/100 ms", "1e-3 ms", "ms/100")
        ),
        (log("timestamp", 1000, 1001), {}, NOT_SECONDS, {"unit": "s", "start": 0}, 10011, [1]),
        (log("timestamp", 0, 1000), {}, NOT_SECONDS, {"unit": "s"}, 10001, [1]),
        (log("Time", 10000, 10000.5), {}, NOT_SECONDS, {"unit": "s", "start": 0}, 100006, [1]),
        (log("time_d", 0, 100), {}, "read as seconds. Pass unit='d' or 's'", {"unit": "s"}, 1001, [1]),
        (log("time_d", 0, 1e-4), {}, "read as days", {"unit": "d"}, 88, [1]),
        ("# roll\n0,5\n1,25\n", {}, "decimal comma, and is read as one", {"decimal": ","}, 2, [1.25]),
        ("t,r,source\n0,5,(1)\n0.3,6,(2)", {}, "column 3 is left out", {"columns": "r"}, 4, [6]),
        (log("time", -0.3, -0.2, -0.1), {}, LATE_START, {"start": "first"}, 3, [2]),
        (log("Time of day (s)", 43200, 43200.1, 43200.2), {}, LATE_START, {"start": "first"}, 3, [2]),
        (log("Time of day [ms]", 43200000, 43200100, 43200200), {}, LATE_START, {"start": "first"}, 3, [2]),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_doubtful_file_that_the_first_release_read_brings_a_warning_until_it_is_settled(
    read, content, options, message, remedy, rows, last
):
    with pytest.warns(UserWarning, match=rf"command\.csv: .*{message}") as caught:
        values = read(content, **options)
    assert [each.filename for each in caught] == [__file__]
    assert (len(values), values[-1].tolist()) == (rows, last)
    assert_array_equal(read(content, **options | remedy), values)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("X axis,Y axis\n3,1\n2,4\n1,5", [[3, 1], [2, 4], [1, 5]]),
        ("X axis\n1\n2", [[1], [2]]),
        ("k,delay (s),r\n0,1,5\n1,2,6\n2,3,7\n3,0,8", [[1, 5], [2, 6], [3, 7], [0, 8]]),
        ('r,flown\n5,"Mar 3, 2024"\n6,"Mar 3, 2024"', [[5], [6]]),
        ("time r\n(ms) [deg]\n0 5\n200 6", [[5], [5], [6]]),
    ],
)
def test_what_only_looks_like_time_is_read_as_the_first_release_read_it(read, content, expected):
    assert read(content).tolist() == expected


def test_a_long_file_is_held_as_a_short_one_is(read):
    random = np.random.default_rng(0)
    times, values = np.cumsum(random.choice([0, 3, 10, 27], 7000)), random.integers(0, 9, 7000)
    text = "t,r\n" + "".join(f"{time / 100},{value}\n" for time, value in zip(times, values, strict=True))
    rows = np.searchsorted(times, np.arange(0, times[-1] + 10, 10), "right") - 1
    assert_array_equal(read(text).ravel(), values[np.maximum(rows, 0)])
    with pytest.raises(ValueError, match="line 7002: time runs backwards"):
        read(text + "0,1\n")
    assert read("r\ts\n" + "1.234\t0\n" * 5000 + "1,5\t0\n")[[0, -1], 0].tolist() == [1234, 1.5]


def test_the_numbers_are_held_once_and_cannot_be_changed(tmp_path):
    (path := tmp_path / "short.csv").write_text(("1," * 49 + "1\n") * 8000)
    tracemalloc.start()
    samples = Samples.from_csv(path, 0.1, time=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.7 * samples.values.nbytes
    with pytest.raises(ValueError, match="WRITEABLE"):
        samples.values.setflags(write=True)
    (view := (mine := np.zeros(3))[:]).setflags(write=False)
    samples = Samples(view)
    mine += 1
    assert not samples.values.any()


@pytest.mark.skipif(not Path("/dev/fd").exists(), reason="needs /dev/fd")
def test_a_pipe():
    source, sink = os.pipe()
    os.write(sink, CLEAN.encode())
    os.close(sink)
    assert_array_equal(Samples.from_csv(f"/dev/fd/{source}", 0.1).values.ravel(), HELD)
    os.close(source)


@pytest.mark.usefixtures("blank_plots")
def test_the_command_line_names_its_own_flags(hotloop):
    Path("r.csv").write_text('age,"x[0,1]",b,c\n5000,0,1,2\n5010,3,4,5\n')
    run = ["run", "lateral", "--command", "r.csv", "--columns", "c,x[0,1]"]
    assert "Pass --time 'age', or --time none" in hotloop(*run).stderr
    assert "1 steps" in hotloop(*run, "--time", "age", "--unit", "ms", "--start", "first").output
    assert load_result("hotloop-out/lateral.npz")["command.r"].tolist() == [[2, 0], [5, 3]]
    assert "--unit is for a command file" in hotloop("run", "lateral", "--unit", "ms").stderr


@pytest.mark.parametrize(
    "heading", ["time_10ms", "time_1ms", "time_10_ms", "Time 100us", "time_0.1_s", "time_ms_x10"]
)
def test_a_number_in_the_times_name_is_warned_of(read, heading):
    with pytest.warns(UserWarning, match=r"with no factor.*unit=") as warned:
        read(f"{heading},r\n0,1\n2,3")
    assert [each.filename for each in warned] == [__file__]
    assert len(read(f"{heading},r\n0,1\n2,3", unit="s")) == 21


@pytest.mark.parametrize("heading", ["time_2", "time 1 s", "time_ch2", "Time 2 (s)", "time_run_3"])
def test_a_number_that_is_no_factor_is_not(read, heading):
    assert len(read(f"{heading},r\n0,1\n2,3")) == 21


def tektronix(*channels):
    settings = ["Record Length,3", "Source,CH1"]
    rows = [(settings[k] if k < 2 else ",", k / 10, k) for k in range(3)]
    return "".join("".join(f"{side},,{t},{gain * k}," for gain in channels) + "\n" for side, t, k in rows)


LABVIEW = "X0\t0\nDelta_X\t0.1\n***End_of_Header***\nX_Value\tr\tComment\n\t0.0\n\t1.0\n\t2.0\n"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (tektronix(1), {}),
        (tektronix(1), {"time": 3, "columns": 4}),
        (tektronix(5, 1), {"columns": 9}),
        (tektronix(1).replace("Record Length", "Trigger Point"), {}),
        ("x,ch1,start,increment\nsequence,volt,0,0.1\n0,0\n1,1\n2,2\n", {}),
        (LABVIEW, {}),
        (LABVIEW.replace(".", ","), {}),
        (LABVIEW.replace("0.1", "7"), {"time": False, "channels": 1}),
        ("X,CH1,Start,Increment,\nSequence,Volt,0.0e+00,1.0e-01\n0,0,\n1,1,\n2,2,\n", {}),
        (
            "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-0.1,0.1\n0,5,9,\n1,5,0,\n2,5,1,\n3,5,2,",
            {"columns": "CH2"},
        ),
        *(
            (f"{names}\n5.5,0\n5.5,1\n5.5,2", {"time": False, "columns": 1})
            for names in ("3V3,5V", "1st,2nd")
        ),
        ("7,8\n0,0\n0.1,1\n0.2,2", {"first_line": 2, "time": "7"}),
        *(
            (f"{names}\n0{mark}0\n100{mark}1\n200{mark}2", {})
            for names in ("Time(ms) r", "Time (ms);r", "t_ms, Motor speed", "Time (ms) Motor speed")
            for mark in "\t "
        ),
        ("Time(ms) r\n0,0\n100,1\n200,2", {}),
        ("r;time\n0\t0\n1\t0.1\n2\t0.2", {}),
        ("Response time\n0\t0\n0.1\t1\n0.2\t2", {}),
        ("t,r,Frame\n0,0,8\n0.1,1,10\n0.2,2,12", {"channels": 1}),
    ],
    ids=lambda value: repr(value)[:50],
)
def test_instruments_and_odd_headings(read, content, options):
    assert read(content, **options).tolist() == [[0], [1], [2]]


def test_a_counter_beside_time_is_left_out_unless_it_is_needed(read):
    content = "loopIteration,t,r\n4,0,0\n6,0.1,1\n8,0.2,2"
    with pytest.warns(UserWarning, match=r"'loopIteration' is left out as a counter.*columns="):
        assert read(content).tolist() == [[0], [1], [2]]
    assert read(content, channels=2)[0].tolist() == [4, 0]
    with pytest.warns(UserWarning, match="'ID' may be a counter"):
        assert read("ID,t,r\n" + "".join(f"{k + 7},{k},0\n" for k in range(5))).shape[1] == 2


@pytest.mark.parametrize("stamps", [(1210, 1220, 1230), range(0, 2000, 100)])
def test_a_microcontrollers_milliseconds_are_warned_of(read, stamps):
    with pytest.warns(UserWarning, match=NOT_SECONDS):
        assert len(read(log("Time", *stamps))) == 10 * stamps[-1] + 1
    assert len(read(log("Time", *range(30)))) == 291


def test_a_first_row_that_may_be_a_heading_names_the_remedy(read):
    with pytest.warns(UserWarning, match=r"'5V' may be a damaged number.*first_line=2"):
        assert len(read("5V\n4.9\n5.1")) == 2
    with pytest.raises(ValueError, match=r"line 1: .*'5V'.*first_line=2"):
        read("5V,24\n4.9,23\n", time=False)
    with pytest.raises(ValueError, match=r"line 2: .*'9V'"):
        read("a,b\n9V,24V\n1,2", time=False)


@pytest.mark.parametrize("version", ["4", "5"])
def test_a_matlab_file_is_sent_to_load_log(tmp_path, version):
    scipy.io.savemat(tmp_path / "run.dat", {"data": np.zeros((2, 99))}, format=version)
    with pytest.raises(ValueError, match=r"MATLAB file.*load_log"):
        Samples.from_csv(tmp_path / "run.dat", 0.1)
