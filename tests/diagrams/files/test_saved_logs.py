"""Logs in .mat and .npz files, written with the fields that MATLAB, Simulink and dSPACE give them."""

import ast
import re
import sys

import h5py
import numpy as np
import pytest
import scipy.io
from matlab_values import cells, instance, matio, value
from numpy.testing import assert_allclose, assert_array_equal

from hotloop.diagrams import load_log
from hotloop.diagrams.files import saved_logs, variables

T = np.arange(12.0)[:, None] / 4
U, Y = np.sign(np.sin(5 * T)), np.cos(3 * T)


@pytest.fixture(params=["v7", "v7.3"])
def saved(request, tmp_path):
    def save(**variables):
        variables = {name: value(each) for name, each in variables.items()}
        matio.save_to_mat(str(tmp_path / "log.mat"), variables, version=request.param)
        return tmp_path / "log.mat"

    return save


def structs(*each):
    return np.hstack([value(fields) for fields in each])


def timeseries(data, name="unnamed", unit="V", **timing):
    timing = instance("tsdata.timemetadata", **{"Units": "seconds"} | (timing or {"Time_": T}))
    info = instance("tsdata.datametadata", Units=unit)
    return instance("timeseries", Name=name, Data_=data, TimeInfo=timing, DataInfo=info)


def dspace(*signals, rasters=(T,)):
    entries = [
        {"Name": n, "Data": x.T, "XIndex": i, "Unit": "V", "Path": f"Root/{p}"} for n, x, i, p in signals
    ]
    return {"X": structs(*({"Data": t.T} for t in rasters)), "Y": structs(*entries)}


SIGNALS = structs({"values": U, "label": "<u>"}, {"values": Y.reshape(1, 1, -1), "label": "y"})
EVEN = {"Units": "milliseconds", "Start_": 0, "Increment_": 250, "Length": 12}
DATASET = cells([[instance("Signal", Name=name, Values=timeseries(x)) for name, x in (("u", U), ("y", Y))]])


@pytest.mark.parametrize(
    ("contents", "options", "names"),
    [
        ({"t": T, "u": U, "y": Y.T, "spectrum": 1j * Y, "A": [[0, 1], [1, 2]]}, {}, ["u", "y"]),
        ({"run": {"time_ms": 1000 * T, "u": U, "y": Y}}, {}, ["u", "y"]),
        ({"tout": T, "yout": np.hstack([U, Y])}, {}, ["yout[0]", "yout[1]"]),
        ({"age": T, "u": U, "y": Y}, {"time": "age"}, ["u", "y"]),
        ({"u": U, "y": Y}, {"dt": 0.25}, ["u", "y"]),
        ({"data": np.hstack([T, U, Y]).T}, {}, ["data[1]", "data[2]"]),
        (
            {"data": np.hstack([T, U, Y]), "G": instance("ss", a=np.eye(20))},
            {"dt": 0.25},
            ["data[1]", "data[2]"],
        ),
        ({"data": np.hstack([T, Y, U])}, {"columns": [2, 1]}, ["data[2]", "data[1]"]),
        ({"data": np.hstack([U, T, Y])}, {"time": 1}, ["data[0]", "data[2]"]),
        ({"scope": {"time": T, "signals": SIGNALS}, "tout": T}, {}, ["u", "y"]),
        ({"scope": {"time": np.zeros((0, 0)), "signals": SIGNALS}}, {"dt": 0.25}, ["u", "y"]),
        ({"u": timeseries(U), "ts": timeseries(Y, "y")}, {"columns": ["u", "y"]}, ["u", "y"]),
        ({"x": timeseries(np.hstack([U, Y]), **EVEN)}, {}, ["x[0]", "x[1]"]),
        ({"out": instance("Output", Data={"logs": instance("Dataset", Elements=DATASET)})}, {}, ["u", "y"]),
        ({"rec": dspace(("In1", U, 1, "u"), ("In1", Y, 1, "y"))}, {}, ["u/In1", "y/In1"]),
    ],
)
def test_each_layout_reads_the_same(saved, contents, options, names):
    log = load_log(saved(**contents), **options)
    assert log.names == names
    assert_array_equal(np.c_[log.t, log[0], log[1]], np.hstack([T, U, Y]))


def test_other_formats(tmp_path):
    scipy.io.savemat(tmp_path / "old.mat", {"t": T, "y": Y}, format="4")
    np.savez(tmp_path / "log.npz", t=T.ravel(), y=Y.ravel(), unsafe=np.array([print]))
    np.savetxt(tmp_path / "ascii.mat", np.hstack([T, Y]))
    entries = (
        f"# name: {n}\n# type: matrix\n# rows: 1\n# columns: 12\n{' '.join(map(str, x.flat))}\n"
        for n, x in [("t", T), ("y", Y)]
    )
    (tmp_path / "octave.mat").write_text("# Created by Octave\n" + "".join(entries))
    for path in tmp_path.iterdir():
        log = load_log(path)
        assert_array_equal(np.c_[log.t, log[0]], np.hstack([T, Y]))


def test_a_timetable(saved):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(
        {"y": Y.ravel()}, pandas.Index(np.arange(12).astype("timedelta64[s]"), name="Time")
    )
    log = load_log(saved(table=frame))
    assert_allclose(np.c_[log.t, log["y"]], np.hstack([4 * T, Y]))


def test_a_constant_is_repeated_and_units_are_kept(saved):
    log = load_log(saved(u=timeseries([[50]], unit="%", Time_=0), y=timeseries(Y, unit="K")))
    assert (log["u"].tolist(), log.units) == ([50] * 12, {"u": "%", "y": "K"})


@pytest.mark.parametrize(
    "contents",
    [
        {"first": {"t": T, "u": U, "y": Y}, "second": {"t": T, "u": -U, "y": Y}},
        {"first": np.hstack([T, U]), "second": np.hstack([T, -U])},
        {"first": timeseries(U), "second": timeseries(-U, Time_=2 * T)},
        {"t1": T, "u1": U, "y1": Y, "t2": T[:-1], "u2": -U[:-1], "y2": Y[:-1]},
        {"rec": dspace(("u", U, 1, ""), ("slow", -U[::2], 2, ""), rasters=(T, T[::2]))},
    ],
)
def test_of_several_logs_each_can_be_chosen_as_the_error_says(saved, contents):
    with pytest.raises(ValueError, match=r"log.mat: it has 2 logs") as error:
        load_log(path := saved(**contents))
    choices = map(ast.literal_eval, re.findall(r"variable=(\[.*?\]|'.*?')", str(error.value)))
    assert [load_log(path, variable=choice)[0][1] for choice in choices] == [1, -1]


def test_signals_that_are_listed_are_merged_on_all_their_times(saved):
    path = saved(
        u=timeseries(U[::3], Time_=np.arange(4) * 0.3 * np.ones((1, 1))), y=timeseries(Y, Time_=T * 0.4)
    )
    for options in {"variable": ["u", "y"]}, {"columns": ["u", "y"]}:
        with pytest.warns(UserWarning, match="NaN: 8 in 'u'"):
            log = load_log(path, **options)
        assert_array_equal(log["u"][::3], U[::3, 0])
        assert_array_equal(log["y"], Y[:, 0])
    path = saved(a={"t": T, "y": Y}, b={"t": T, "y": U})
    assert load_log(path, variable=["a", "b"]).names == ["a.y", "b.y"]


@pytest.mark.parametrize(
    ("contents", "options", "message"),
    [
        ({"u": U, "Ts": 0.25}, {}, "no times for u.*dt=, which may be the file's Ts"),
        ({"t": T[::-1], "u": U}, {}, "t must be finite times that never fall, found 2.75 and then 2.5"),
        ({"t": T, "time": 2 * T, "u": U}, {}, "could be t or time.*time='t'"),
        ({"t": T, "u": U}, {"variable": "y"}, "no signals in variable='y'; the file holds t, u"),
        ({"t": T, "u": U}, {"time": "clock"}, "no signals that fit time='clock'"),
        ({"t": T, "u": U}, {"columns": "y"}, "'y' fits none. The signals are 'u'"),
        ({"u": U, "y": Y[1:]}, {"variable": ["u", "y"], "dt": 1}, "can't be merged"),
        ({"y": timeseries(Y, **EVEN | {"Length": 1e12})}, {}, "no times that fit its data"),
        ({"s": {"time": T[1:], "signals": SIGNALS}}, {}, "s must have 11 values"),
        ({"Kp": 2}, {}, "no signals; the file holds Kp"),
    ],
)
def test_faults_name_the_file_and_the_remedy(saved, contents, options, message):
    with pytest.raises(ValueError, match=f"log.mat: .*{message}"):
        load_log(saved(**contents), **options)


def test_an_object_is_not_left_out_in_silence_without_mat_io(saved, monkeypatch):
    path = saved(t=T, u=U, y=timeseries(Y))
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.warns(UserWarning, match=r"y is left out.*pip install"):
        assert load_log(path).names == ["u"]


def test_the_limit_is_on_all_the_arrays_together(saved, monkeypatch):
    monkeypatch.setattr(saved_logs, "MAX_BYTES", 10**6)
    with pytest.raises(ValueError, match="limit of 1 MB"):
        load_log(saved(**{name: np.zeros((50_000, 1), np.int8) for name in "abc"}), dt=1)


def test_a_cell_that_holds_itself_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(variables, "MAX_MEMBERS", 100)
    matio.save_to_mat(str(path := tmp_path / "log.mat"), {"c": cells([[1, 2]])}, version="v7.3")
    with h5py.File(path, "r+") as file:
        file["c"][...] = file["c"].ref
    with pytest.raises(ValueError, match="limit of 100 members"):
        load_log(path)
