import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hotloop.blocks import Samples
from hotloop.blocks.tables import cells as csv_cells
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
        (
            "timestamp,r\n2024-01-01 12:00:00.0,1\n2024-01-01 12:00:00.1,2\n",
            "line 2: .*plain number of seconds",
        ),
        ("r\n#N/A\n1\n", "line 2: .*'#N/A'"),
        ("r\n1\nnan\n", "line 3: .*finite"),
        ("r\n1\n1_0\n", "line 3"),
        ("t,r\n0,1\n1,2\nTotal,3\n", "line 4: .*'Total'"),
        ("t;r\n0;1.5\n1;2,5\n", "line 3: .*decimal mark"),
        ("t;r\n0;1,250\n", "line 2: .*may group thousands"),
        ("0,5\n1,5\n", "line 1: .*decimal comma"),
        ("t,r\n1.7e9,1\n", "limit of 50,000,000"),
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
    monkeypatch.setattr(csv_cells, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="larger than the limit"):
        read(CLEAN)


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
