import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from bdsim.blocks import Gain
from loops import scalar_loop
from numpy.testing import assert_array_equal

from hotloop.blocks import Kind
from hotloop.diagrams import RMS, Mean, Norm, Quantiles, catalog, load_result, monte_carlo, plot, simulate
from hotloop.diagrams.results import saving
from hotloop.diagrams.studies import loading as results

SAVED = Path(__file__).parents[2] / "saved"
NAMES = ["=cmd|' /C calc'!A0", "a/b\\c;@x", "a b", "a_b", "Θ", "-1"]


@pytest.fixture(scope="module")
def result():
    loop = catalog.lateral()
    for name in NAMES:
        loop = loop.insert(name, Gain(1), on="plant.u")
    return simulate(loop, 20)


def study(*record):
    return monte_carlo(scalar_loop(), 4, vary={"plant.A": [1, 1e200, 1.2, 1.3, 1.4]}, record=record)


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    return header, np.array(rows, float)


def test_npz_gives_everything_back_and_needs_no_pickle(result, tmp_path):
    ensemble = study("tuner.theta", RMS("error.e"), Quantiles(Norm("error.e")))
    for saved in (ensemble, result):
        saved.save(tmp_path / "run.npz")
        assert load_result(tmp_path / "run.npz") == saved
    with np.load(tmp_path / "run.npz", allow_pickle=False) as archive:
        assert_array_equal(dict(archive)["plant.x"], result["plant.x"])
    assert plot(load_result(tmp_path / "run.npz")).axes[0].get_ylabel() == "yaw rate (rad/s)"


def test_mat_has_every_bit_under_names_that_matlab_accepts(result, tmp_path):
    result.save(tmp_path / "run.mat")
    variables = scipy.io.loadmat(tmp_path / "run.mat")
    keys = json.loads(variables["hotloop"][0])["arrays"]
    assert keys["tuner.theta"] == "tuner_theta"
    assert len(set(keys.values())) == len(result) + 1
    for name in result:
        assert re.fullmatch(r"[A-Za-z]\w*", keys[name], re.ASCII)
        assert_array_equal(variables[keys[name]], result[name])


def test_csv_has_every_bit_and_no_formula(result, tmp_path):
    result.save(tmp_path / "run.csv")
    header, values = read_csv(tmp_path / "run.csv")
    assert_array_equal(values, np.hstack([result.t[:, None], *(a.reshape(21, -1) for a in result.values())]))
    assert_array_equal(values[:, header.index("tuner.theta[1,2]")], result["tuner.theta"][:, 1, 2])
    assert [cell for heading in header for cell in heading.split(";") if cell[0] in "=+-@"] == []


def test_ensembles_go_into_csv_where_they_fit(tmp_path):
    path, bands = tmp_path / "study.csv", Quantiles(Norm("error.e"), [0.25, 0.5])
    (ensemble := study(RMS("error.e"))).save(path)
    assert_array_equal(read_csv(path)[1], np.c_[range(5), ensemble.diverged_at, ensemble[RMS("error.e")]])
    (ensemble := study(Mean(Norm("error.e")), bands)).save(path)
    assert_array_equal(
        read_csv(path)[1],
        np.c_[ensemble.t, [0, 1, 1, 1, 1], ensemble["mean(norm(error.e))"], ensemble[bands].T],
    )
    with pytest.raises(ValueError, match=r"save as \.npz"):
        study("error.e").save(path)


def test_matlab_gets_doubles_since_its_integers_round_every_product(tmp_path):
    (ensemble := study(RMS("error.e"))).save(tmp_path / "study.mat")
    saved = scipy.io.loadmat(tmp_path / "study.mat", mat_dtype=True)["diverged_at"]
    assert saved.dtype == float
    assert_array_equal(saved.ravel(), ensemble.diverged_at)


def test_files_of_format_version_1_still_open():
    result = load_result(SAVED / "result-v1.npz")
    assert result["plant.x"].ravel().tolist() == [2, 5, 2.5, -0.75]
    assert result["tuner.theta"].ravel().tolist() == [0, -0.5, -0.5, -0.5]
    assert (len(result), result.dt, result.ports["filter.eps"].kind) == (8, 0.1, Kind.PREDICTION_ERROR)
    ensemble = load_result(SAVED / "ensemble-v1.npz")
    assert ensemble["plant.x"][0].ravel().tolist() == [2, 5, 2.5, -0.75]
    assert ensemble.diverged_at.tolist() == [-1, 1]
    assert ensemble[RMS("plant.x")].tolist() == pytest.approx([(35.8125 / 4) ** 0.5, np.inf])
    assert ensemble[Quantiles(Norm("plant.x"))].shape == (5, 4)


def test_files_that_cannot_be_loaded(result, tmp_path, monkeypatch):
    path = tmp_path / "run.npz"
    np.savez(path, x=[1])
    with pytest.raises(ValueError, match="wasn't saved by hotloop; it holds x"):
        load_result(path)
    with monkeypatch.context() as patch:
        patch.setattr(saving, "FORMAT_VERSION", 2)
        result.save(path)
    with pytest.raises(ValueError, match=r"format version 2.*upgrade"):
        load_result(path)
    result.save(path)
    with monkeypatch.context() as patch:
        patch.setattr(results, "memory_limit", lambda: 1000)
        with pytest.raises(ValueError, match="more than the limit"):
            load_result(path)
    whole = path.read_bytes()
    middle = whole.index(result["plant.x"][5].tobytes())
    for damaged in (
        b"",
        whole[:-30],
        whole[: len(whole) // 2],
        whole[:middle] + b"12345678" + whole[middle + 8 :],
    ):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=r"run\.npz is cut short, damaged"):
            load_result(path)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".csv"])
@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_whole(result, tmp_path, monkeypatch, suffix, failure):
    def fail(_):
        raise failure

    (path := tmp_path / f"run{suffix}").write_bytes(b"old")
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(type(failure)):
        result.save(path)
    assert [(each, each.read_bytes()) for each in tmp_path.iterdir()] == [(path, b"old")]
