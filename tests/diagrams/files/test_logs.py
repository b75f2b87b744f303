"""Logs in text files, and the `Log` itself."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hotloop.blocks import Samples
from hotloop.blocks.tables import table
from hotloop.diagrams import Log, load_log

ROWS = "0,0,20.5\n1.5,40,20.5\n3,40,22\n"


@pytest.fixture
def read(tmp_path):
    def log(content, **options):
        (tmp_path / "log.csv").write_text(content, encoding="utf-8")
        return load_log(tmp_path / "log.csv", **options)

    return log


def contents(log):
    return log.t.tolist(), {name: log[name].tolist() for name in log.names}, log.units


@pytest.mark.parametrize(
    ("content", "options"),
    [
        *(
            (f"{headings}\n{ROWS}", {})
            for headings in (
                "Time (s),Q (%),T (°C)",
                "t, Q [%], T [°C]",
                "time,Q %,T/°C",
                "time,Q,T\ns,%,°C",
                "Date,Q,T\n,[%],[°C]",
                "Time (s),Q (%),T (°C)\ns,%,-",
                "# t,Q (%),T (°C)",
                "A step test\n\nTime;Q (%);T (°C)",
            )
        ),
        (ROWS, {"names": ["Q (%)", "T (°C)"]}),
        ("t,a (%),b\n" + ROWS, {"names": ["Q", "T (°C)"], "dt": 1.5}),
        ("T (°C);Zeit (ms);Q (%)\n20,5;0;0\n20,5;1500;40\n22;3000;40", {"columns": [2, "t"]}),
        ("T (°C),Q (%)\n20.5,0\n20.5,40\n22,40", {"dt": 1.5}),
        ("Q,T\n%,°C\n0,20.5\n40,20.5\n40,22", {"dt": 1.5}),
        ("Frame,t,Q (%),T (°C),note\n7,0,0,20.5,go\n8,1.5,40,20.5,\n9,3,40,22,", {}),
        ("time,Q (%),T (°C)\n1700000000,0,20.5\n1700000001.5,40,20.5\n1700000003,40,22", {}),
        ("TIMESTAMP,Q,T\nTS,%,°C\n,Smp,Avg\n9:00:00,0,20.5\n9:00:01.5,40,20.5\n9:00:03,40,22", {}),
        ("when,Q (%),T (°C)\n12:00:00,0,20.5\n12:00:01.5,40,20.5\n12:00:03,40,22", {}),
        ("Date,Q (%),T (°C)\n46095.5,0,20.5\n46095.5000173611,40,20.5\n46095.5000347222,40,22", {}),
        (
            "Y_Unit_Label\t%\t°C\nDelta_X\t1.5\t1.5\n***End***\nX_Value\tQ\tT\tComment\n\t0\t20.5\n\t40\t20.5\n\t40\t22",
            {},
        ),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_each_way_of_saving_reads_the_same(read, content, options):
    expected = [0, 1.5, 3], {"Q": [0, 40, 40], "T": [20.5, 20.5, 22]}, {"Q": "%", "T": "°C"}
    assert contents(read(content, **options)) == expected


def test_a_log_and_a_command_agree(read, tmp_path):
    random = np.random.default_rng(0)
    ms, values = np.cumsum(random.choice([0, 30, 100, 2700], 2000)), random.normal(size=2000)
    log = read("t_ms,r\n" + "".join(f"{t},{r}\n" for t, r in zip(ms, values, strict=True)))
    assert_array_equal(log.t, ms / 1000)
    assert_array_equal(log["r"], values)
    assert_array_equal(Samples.from_csv(tmp_path / "log.csv", 0.01).values[-1], values[-1:])


def test_times_before_zero_are_kept(read):
    scope = "X,CH1,Start,Increment,\nSequence,Volt,-2e-3,1e-3\n0,5,\n1,6,\n2,7,\n"
    assert contents(read(scope)) == ([-0.002, -0.001, 0], {"CH1": [5, 6, 7]}, {"CH1": "Volt"})


def test_only_units_leave_the_names_and_every_name_is_unique(read):
    log = read("t,x[0],T (inlet),P (bar),P (psi),v,v,\n0,1,2,3,4,5,6,7\n")
    assert log.names == ["x[0]", "T (inlet)", "P (bar)", "P (psi)", "v", "v #2", "column 7"]
    assert log.units == {"P (bar)": "bar", "P (psi)": "psi"}
    assert [log[name].item() for name in log] == [1, 2, 3, 4, 5, 6, 7]


def test_missing_values_are_nan_with_a_warning(read):
    with pytest.warns(UserWarning, match=r"NaN: 2 in 'u', 1 in 'y'. The first is at t = 1 s") as caught:
        log = read("t,u,y,heater\n0,1,2,ON\n1,,3,off\n2,#N/A,inf,on\n")
    assert caught[0].filename == __file__
    assert_array_equal([log[0], log[1], log[2]], [[1, np.nan, np.nan], [2, 3, np.nan], [1, 0, 1]])
    with pytest.warns(UserWarning, match="left out for having no values: 'spare'"):
        assert read("t,spare,y\n0,,1\n1,,2\n").names == ["y"]
    with pytest.warns(UserWarning, match="1 in 'column 2'"):
        assert read("0.0,1,\n1.0,1,5\n2.0,1,5\n")[1][-1] == 5


@pytest.mark.parametrize("headings", ["", "T,Q\n", "level,Q\n"])
def test_a_response_that_only_rises_is_not_taken_for_time_in_silence(read, headings):
    content = headings + "".join(f"{50 - 30 * 0.7**k:.4f},40\n" for k in range(20))
    with pytest.warns(UserWarning, match="may be time or a channel.*dt="):
        read(content)
    assert len(read(content, dt=1).names) == 2


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("6.4\t4.7\n3.4\t4.8\n6.4\t4.6\n", {}, "no column seems to be time.*dt="),
        ("Q,T\n5,20.1\n0,20.2\n5,20.3\n", {}, "no column seems to be time"),
        ("Iteration,y\n5,1\n6,2\n7,0\n", {}, "no column seems to be time"),
        ("timestamp,y\n112574757,1\n112651619,2\n", {}, "may not be seconds.*unit="),
        ("t,u,y\n" + ROWS, {"dt": 1}, "its own times, every 1.5 s"),
        ("t,u,y\n" + ROWS + "2,0,0", {}, "line 5: time runs backwards"),
        ("t,u,y\n" + ROWS + ",0,0", {}, "line 5: .*column 1, found an empty cell"),
        ("t,u,y\n" + ROWS + "4,Bad,0", {}, "line 5: .*'Bad'.*columns="),
        ("t,u,y\n" + ROWS, {"names": ["a", "a"]}, "names must be 2 different names"),
        ("t,u,y\n" + ROWS, {"variable": "u"}, "variable= is for a .mat"),
        ("u,y\n1,2\n0,1", {"dt": 1, "unit": "ms"}, "unit= is for the file's own times"),
        ("t\n0\n1", {}, "expected some columns beside the time"),
    ],
)
def test_faults_name_the_file_and_the_remedy(read, content, options, message):
    with pytest.raises(ValueError, match=f"log.csv: .*{message}"):
        read(content, **options)


def test_padding_cannot_take_a_log_past_the_limit(read, monkeypatch):
    monkeypatch.setattr(table, "MAX_NUMBERS", 100)
    with pytest.raises(ValueError, match="limit of 100 cells"):
        read("t" + ",y" * 30 + "\n0,1\n1,1\n2,1\n3,1\n")


GAPPY = Log(
    [0, 1, 2, 3, 20, 21], {"Q$": [0, 5, 5, 5, 5, 5], "T": [1, np.nan, 2, np.nan, 3, 4]}, units={"T": "K"}
)


def test_signals_are_found_by_name_or_index_and_cannot_be_changed():
    assert GAPPY["T"] is GAPPY["t (k)"] is GAPPY[1] is GAPPY["1"]
    assert contents(GAPPY[4:]) == ([20, 21], {"Q$": [5, 5], "T": [3, 4]}, {"T": "K"})
    assert str(pickle.loads(pickle.dumps(GAPPY))) == str(GAPPY)
    with pytest.raises(KeyError, match=r"found 'y'; the log has 'Q\$', 'T'"):
        GAPPY["y"]
    with pytest.raises(ValueError, match="read-only"):
        GAPPY["T"][0] = 0
    with pytest.raises(ValueError, match="'y' must have 2 values"):
        Log([0, 1], {"y": [1]})
    with pytest.raises(ValueError, match="never fall"):
        GAPPY[::-1]


def test_the_summary_and_the_plot_show_gaps_and_missing_values():
    lines = str(GAPPY).splitlines()
    assert lines[:2] == ["A log of 6 rows from 0 to 21 s, every 1 s.", "It has a gap of 17 s after t = 3 s."]
    assert lines[-1].split() == ["[1]", "T", "K", "1", "1", "4", "2"]
    figure = GAPPY.plot()
    power, temperature = figure.axes
    assert_array_equal(power.lines[0].get_ydata(), [0, 5, 5, 5, np.nan, 5, 5])
    assert temperature.lines[1].get_xdata().tolist() == [1, 3]
    assert (power.get_title("left"), temperature.get_ylabel()) == (r"Q\$", "K")
    plt.close(figure)
