import pickle
import struct
import sys
import zipfile
import zlib
from contextlib import nullcontext

import control
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.signal
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from hotloop.blocks import ContinuousPlant, Plant, ReferenceModel
from hotloop.diagrams import Diagram, Model, load_model
from hotloop.diagrams.files import models

A, B = np.array([[0.0, 1], [-4, -2]]), np.array([[0.0], [3]])
CONTINUOUS = control.ss(A, B, np.eye(2), 0)
DISCRETE = control.c2d(CONTINUOUS, 0.1)


@pytest.mark.parametrize(
    ("system", "options"),
    [
        (CONTINUOUS, {"dt": 0.1}),
        (DISCRETE, {}),
        (DISCRETE, {"dt": 0.3 / 3 + 1e-12}),
        (control.ss(DISCRETE.A, DISCRETE.B, np.eye(2), 0, True), {"dt": 0.1}),
        (scipy.signal.StateSpace(A, B, np.eye(2), 0 * B), {"dt": 0.1}),
        (scipy.signal.StateSpace(DISCRETE.A, DISCRETE.B, np.eye(2), 0 * B, dt=0.1), {}),
        (Model(A, B, None), {"dt": 0.1, "continuous": True}),
        (Model(DISCRETE.A, DISCRETE.B, None), {"dt": 0.1, "continuous": False}),
    ],
)
def test_systems(system, options):
    plant, reference = Plant.from_system(system, **options), ReferenceModel.from_system(system, **options)
    for found in (np.c_[plant.A, plant.B], np.c_[reference.A_m, reference.B_m]):
        assert_allclose(found, np.c_[DISCRETE.A, DISCRETE.B])
    with pytest.raises(ValueError, match=r"sample time of 0\.1"):
        Diagram(dt=0.2).add("plant", plant)


def test_further_input_matrices_are_discretised_too():
    assert_allclose(Plant.from_system(CONTINUOUS, 0.1, B_r=2 * B).B_r, 2 * DISCRETE.B)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (DISCRETE, {"dt": 0.11}, r"sample time of 0\.1 s, found dt = 0\.11"),
        (CONTINUOUS, {}, "pass dt="),
        (CONTINUOUS, {"continuous": False}, "continuous=False, but"),
        (Model(A, B, None), {"dt": 0.1}, "doesn't say whether it is continuous"),
        (control.ss(A, B, np.eye(2), 0, None), {"dt": 0.1}, "doesn't say whether it is continuous"),
        (control.tf([1, 0], [1, 1]), {"dt": 0.1}, "transfer function must be strictly proper"),
    ],
)
def test_nothing_is_guessed(system, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Plant.from_system(system, **options)


def save_v73(path, variables):
    """HDF5 behind MATLAB's header, with the axes reversed."""

    def fill(group, values):
        for name, value in values.items():
            if isinstance(value, dict):
                fill(item := group.create_group(name), value)
            else:
                item = group.create_dataset(
                    name,
                    data=np.atleast_2d(np.uint8(value) if value is True else value).T,
                    compression="gzip",
                )
            item.attrs["MATLAB_class"] = np.bytes_(
                {dict: "struct", bool: "logical"}.get(type(value), "double")
            )

    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_v7(path, variables):
    scipy.io.savemat(path, variables, do_compression=True)


def save_npz(path, variables):
    np.savez_compressed(path, **variables)


MAT = [("m.mat", scipy.io.savemat), ("m.mat", save_v7), ("M.MAT", save_v73)]
ALL = [*MAT, ("m.npz", save_npz)]


@pytest.mark.parametrize(("name", "save"), ALL)
@pytest.mark.parametrize(
    ("variables", "options", "dt"),
    [
        ({"A": A, "B": B}, {}, None),
        ({"A": A, "B": B.ravel().astype(np.uint8), "b": 1}, {"dt": 0}, 0),
        ({"a": A, "b": B, "Ts": 0.1}, {}, 0.1),
        ({"A": A, "B": B, "Ts": -1}, {}, True),
        ({"A": A, "B": B, "Ad": A, "Bd": B, "Ts": 0.1}, {}, None),
        ({"A": 0 * A, "B": 0 * B, "Ad": A, "Bd": B, "Ts": 0.1}, {"A": "Ad"}, 0.1),
        ({"Ac": A, "Bc": B, "Ts": 0.1}, {"A": "Ac"}, None),
        ({"A": A, "B": B, "Phi": 2 * A, "Gamma": B, "Ts": 0.1}, {}, None),
        ({"A": A, "B": B, "C": np.eye(2), "D": 0 * B, "Ts": 0.1}, {}, 0.1),
        ({"F": A, "G": B, "h": 0.2}, {"A": "F", "B": "G", "dt": "h"}, 0.2),
    ],
)
def test_plain_variables(tmp_path, name, save, variables, options, dt):
    save(tmp_path / name, variables)
    model = load_model(tmp_path / name, **options)
    assert_array_equal(np.c_[model.A, -model.B], np.c_[A, -B])
    assert model.dt == dt


@pytest.mark.parametrize(("name", "save"), MAT)
def test_structs(tmp_path, name, save):
    save(path := tmp_path / name, {"slow": {"A": A, "B": B, "Ts": 0}, "other": 1})
    assert (load_model(path).A.tolist(), load_model(path).dt) == (A.tolist(), 0)
    save(path, {"slow": {"A": A, "B": B}, "fast": {"A": 2 * A, "B": 2 * B}})
    assert_array_equal(load_model(path, A="fast.A").B, 2 * B)
    with pytest.raises(ValueError, match=r"A could be .*slow\.A"):
        load_model(path)


def test_a_matrix_is_never_paired_with_another_models(tmp_path):
    save_v7(
        path := tmp_path / "m.mat", {"Ad": A, "F": A, "B": B, "dae": {"A": A, "B": B, "E": np.ones((2, 2))}}
    )
    for name, message in (("Ad", "no variable 'Bd'"), ("F", "with B='name'"), ("dae.A", "descriptor")):
        with pytest.raises(ValueError, match=message):
            load_model(path, A=name)


def test_a_sparse_matrix(tmp_path):
    save_v7(tmp_path / "m.mat", {"A": scipy.sparse.csc_array(A), "B": B})
    assert_array_equal(load_model(tmp_path / "m.mat").A, A)


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def test_an_object_names_the_extra_that_reads_it(tmp_path, monkeypatch):
    """A version 5 file holds it as class 17: three names, then an array that refers to its fields."""
    inner = (
        element(6, struct.pack("<II", 13, 0))
        + element(5, struct.pack("<ii", 1, 1))
        + element(1, b"")
        + element(6, bytes(4))
    )
    names = b"".join(element(1, text) for text in (b"G", b"MCOS", b"ss"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, inner))
    (tmp_path / "v5.mat").write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM" + opaque)
    save_v73(tmp_path / "v73.mat", {"G": [3707764736]})
    with h5py.File(tmp_path / "v73.mat", "r+") as file:
        file["G"].attrs["MATLAB_class"] = np.bytes_("ss")
    monkeypatch.setitem(sys.modules, "matio", None)
    for name in ("v5.mat", "v73.mat"):
        with pytest.raises(ImportError, match=r"G in .* needs mat-io.*hotloop\[matlab\]"):
            load_model(tmp_path / name)


@pytest.mark.parametrize(("name", "save"), ALL)
@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"F": A, "G": B}, "no variable 'A'; the file holds F, G"),
        ({"A": B, "B": B}, "A must be square"),
        ({"A": A * np.nan, "B": B}, "A must be finite"),
        ({"A": A * 1j, "B": B}, "A must be real"),
        ({"A": A, "B": B, "Ts": -3}, "sample time must be positive"),
        ({"A": np.zeros((400, 400)), "B": B}, "more than the limit of 1 MB"),
    ],
)
def test_bad_contents(tmp_path, monkeypatch, name, save, variables, message):
    monkeypatch.setattr(models, "MAX_BYTES", 10**6)
    save(tmp_path / name, variables)
    with pytest.raises(ValueError, match=f"{name}: .*{message}"):
        load_model(tmp_path / name)


@pytest.mark.parametrize(("name", "save"), ALL)
def test_a_file_cut_short_anywhere_is_refused(tmp_path, name, save):
    save(path := tmp_path / name, {"A": A, "B": B})
    whole = path.read_bytes()
    for size in range(0, len(whole) - 8, len(whole) // 40):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=name):
            load_model(path)


def test_sizes_are_checked_before_memory_is_taken(tmp_path):
    packed = zlib.compress(bytes(260 * 10**6), 1)
    (tmp_path / "m.mat").write_bytes(
        b"MATLAB 5.0".ljust(124) + b"\x00\x01IM" + struct.pack("<II", 15, len(packed)) + packed
    )
    with pytest.raises(ValueError, match="limit of 256 MB"):
        load_model(tmp_path / "m.mat")
    with zipfile.ZipFile(tmp_path / "m.npz", "w") as archive, archive.open("A.npy", "w") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        )
    with pytest.raises(ValueError, match="shorter than its header says"):
        load_model(tmp_path / "m.npz")


def test_pickles_absent_files_and_an_absent_extra(tmp_path, monkeypatch):
    np.savez(tmp_path / "m.npz", A=np.array([{}]), B=B)
    with pytest.raises(ValueError, match="A must hold numbers, found pickle"):
        load_model(tmp_path / "m.npz")
    with pytest.raises(FileNotFoundError, match=r"can't read .*absent\.mat"):
        load_model(tmp_path / "absent.mat")
    save_v73(tmp_path / "m.mat", {"A": A, "B": B})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="pip install h5py"):
        load_model(tmp_path / "m.mat")


@pytest.mark.parametrize(("name", "save"), ALL)
def test_e_is_solved_for(tmp_path, name, save):
    plain = {"A": [[0, 1], [-2, -3]], "B": [[0], [1]]}
    save(path := tmp_path / name, plain | {"E": np.diag([2, 4])})
    with pytest.warns(UserWarning, match=r"divided by it\. Pass E='E' if it is, or E=False") as caught:
        unasked = load_model(path)
    assert caught[0].filename == __file__
    for model in (unasked, load_model(path, E="E")):
        assert_array_equal(np.c_[model.A, model.B], [[0, 0.5, 0], [-0.5, -0.75, 0.25]])
    assert_array_equal(load_model(path, E=False).A, plain["A"])
    save(path, plain | {"E": [[-1], [-2]], "e": np.diag([2, 4])})  # poles, and errors
    assert_array_equal(load_model(path).A, plain["A"])
    for variables, message in (
        (plain | {"E": np.diag([1, 0])}, "E is singular.*E=False"),
        (plain | {"E": np.diag([1, np.nan])}, "E must be finite.*E=False"),
        ({"A": [[-1]], "B": 1, "E": 12}, "E='E' or E=False"),
    ):
        save(path, variables)
        with pytest.warns(UserWarning, match=f"{message}.* as they were saved"):
            assert_array_equal(load_model(path).A, variables["A"])
    save(path, plain | {"E": np.eye(2)})
    assert_array_equal(load_model(path).A, plain["A"])
    save(path, plain | {"E": np.diag([1, 0])})
    with pytest.raises(ValueError, match="E is singular"):
        load_model(path, E="E")


def test_the_e_of_a_struct_is_surely_the_models(tmp_path):
    scipy.io.savemat(path := tmp_path / "m.mat", {"model": {"A": A, "B": B, "E": 2 * np.eye(2)}})
    assert_array_equal(load_model(path).A, A / 2)
    scipy.io.savemat(path, {"model": {"A": A, "B": B, "E": np.diag([1, 0])}})
    with pytest.raises(ValueError, match=r"model\.E is singular"):
        load_model(path)


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ({"Ts": 0, "InternalDelay": 0.1}, "internal delays.* without any delay"),
        ({"Ts": 0, "OutputDelay": [0.1, 0.2]}, "the same to every output.* without any delay"),
        ({"Ts": 0, "InputDelay": [1, 2, 3]}, "InputDelay must have 1 or 1 entries.* without any delay"),
        ({"Ts": 0, "InputDelay": "long"}, "InputDelay must hold numbers.* without any delay"),
        ({"Ts": 0, "InputDelay": 1, "input_delay": 2}, "InputDelay or input_delay; save only one"),
        ({"InputDelay": 0.1}, "pass dt=.* without them"),
        ({"Ts": -1, "InputDelay": 2}, "pass dt=.* without them"),
        ({"TimeUnit": "minutes"}, "pass dt=.* without them"),
        ({"Ts": 0, "time_unit": 0.001}, "time_unit must be one of.* taken to be in seconds"),
    ],
)
def test_a_delay_or_time_unit_that_cannot_be_used_is_left_out_with_a_warning(others, message, tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", {"A": A, "B": B} | others)
    with pytest.warns(UserWarning, match=rf"m\.mat: .*{message}"):
        model = load_model(tmp_path / "m.mat")
    assert (model.A.tolist(), model.B.tolist(), model.delay) == (A.tolist(), B.tolist(), None)


def test_a_sample_time_that_may_be_another_models_is_a_last_resort(tmp_path):
    variables = {"A": DISCRETE.A, "B": DISCRETE.B, "Ts": 0.1, "filter": {"num": 1, "den": [1, 2]}}
    scipy.io.savemat(path := tmp_path / "m.mat", variables)
    with pytest.warns(UserWarning, match=r"Ts may be the sample time of filter\.den.* dt='Ts'"):
        model = load_model(path)
    with pytest.warns(UserWarning, match="taken to be discrete.* continuous=True") as caught:
        plant = Plant.from_system(model)
    assert (plant.A.tolist(), plant.sample_time, caught[0].filename) == (DISCRETE.A.tolist(), 0.1, __file__)
    assert_allclose(Plant.from_system(model, 0.2, continuous=True).A, scipy.linalg.expm(0.2 * DISCRETE.A))
    assert load_model(path, dt="Ts").dt == 0.1


def test_a_model_whose_sampled_form_is_in_the_file_is_never_taken_for_discrete(tmp_path):
    variables = {"A": A, "B": B, "Ts": 0.1, "sampled": {"Ad": DISCRETE.A, "Bd": DISCRETE.B}}
    scipy.io.savemat(tmp_path / "m.mat", variables)
    with pytest.raises(ValueError, match="doesn't say whether it is continuous"):
        Plant.from_system(load_model(tmp_path / "m.mat"), 0.1)


@pytest.mark.parametrize(
    ("block", "names"), [(Plant, ("A", "B")), (ContinuousPlant, ("A", "B")), (ReferenceModel, ("A_m", "B_m"))]
)
def test_a_block_from_a_system_keeps_its_c_until_it_is_resized(block, names):
    made = block.from_system(CONTINUOUS, **({} if block is ContinuousPlant else {"dt": 0.1}))
    edited = made.with_arguments(x0=None)
    for each in (made, edited, pickle.loads(pickle.dumps(made)), Diagram(0.1).add("block", made)):
        assert_array_equal(each.C, np.eye(2))
        for n in (1, 3):
            larger = dict(zip(names, (0.5 * np.eye(n), np.ones(n)), strict=True))
            resized = each.with_arguments(**larger)
            assert (resized.C, len(resized.x0), len(resized.outputs)) == (None, n, 1)
    assert made.with_arguments(**larger, C=[1, 0, 0]).C.tolist() == [[1, 0, 0]]
    tied = made.with_tied_arguments(**{"B_h" if block is ReferenceModel else "B_d": names[1]})
    assert tied.with_arguments(**larger).C is None
    with pytest.raises(ValueError, match="x0 must"):
        made.with_arguments(x0=[1, 2, 3])
    with pytest.raises(ValueError, match="C must"):  # the user's own is not dropped
        made.with_arguments(C=[1, 1]).with_arguments(**larger)


@pytest.mark.parametrize(
    ("variables", "options", "C", "D"),
    [
        ({"A": A, "B": B, "C": np.eye(2), "D": 0}, {}, [[1, 0], [0, 1]], [[0], [0]]),
        ({"A": A, "b": B, "c": [[1], [2]], "d": 3}, {}, [[1, 2]], [[3]]),
        ({"A": A, "B": B, "c": 0.3, "D": 5}, {}, None, None),
        ({"Ad": A, "Bd": B, "C": [1, 2], "D": 3}, {"A": "Ad"}, [[1, 2]], [[3]]),
        ({"Ad": A, "Bd": B, "Cd": [3, 4], "C": [1, 2]}, {"system": "Ad"}, [[3, 4]], None),
        ({"A": A, "B": B, "C": 1e-6, "H": [1, 2]}, {"C": "H"}, [[1, 2]], None),
        ({"A": A, "B": B, "C": 1e-6}, {"C": False}, None, None),
    ],
)
def test_outputs(tmp_path, variables, options, C, D):
    save_v7(tmp_path / "m.mat", variables)
    model = load_model(tmp_path / "m.mat", **options)
    assert [None if each is None else each.tolist() for each in (model.C, model.D)] == [C, D]


@pytest.mark.parametrize("odd", [{"C": [1, 2, 3]}, {"C": [1, np.nan]}, {"C": np.eye(2), "D": 2}])
def test_outputs_that_do_not_fit_are_not_lost_in_silence(tmp_path, odd):
    save_v7(path := tmp_path / "m.mat", {"A": A, "B": B} | odd)
    with pytest.warns(UserWarning, match="must be .* no outputs") as caught:
        assert load_model(path).C is None
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="must be"):
        load_model(path, C="C")


@pytest.mark.parametrize(("name", "save"), MAT)
@pytest.mark.parametrize("sampled", [{"A": 2 * A, "B": B}, {"Ad": 2 * A, "Bd": B}, {"num": 1, "den": [1, 2]}])
def test_a_sample_time_may_be_that_of_a_struct(tmp_path, name, save, sampled):
    save(tmp_path / name, {"A": A, "B": B, "Ts": 0.01, "sysd": sampled})
    with pytest.warns(UserWarning, match="Ts may be the sample time of sysd"):
        assert load_model(tmp_path / name, A="A").dt is None


@pytest.mark.parametrize(("name", "save"), ALL)
def test_an_array_of_models(tmp_path, name, save):
    pages = np.arange(24.0).reshape(2, 2, 2, 3)
    save(path := tmp_path / name, {"A": pages, "B": B, "C": pages[:1]})
    for index in (3, (1, 1)):
        model = load_model(path, index=index)
        assert_array_equal(np.r_[model.A, model.C], pages[[0, 1, 0], :, 1, 1])
    for index, message in ((None, "2×3 models; say which with index="), (6, "from 0"), ((0, 3), "from 0")):
        with pytest.raises(ValueError, match=message):
            load_model(path, index=index)
    save(path, {"A": A, "B": B})
    with pytest.raises(ValueError, match="are one model"):
        load_model(path, index=1)


def test_a_sparse_matrix_in_version_7_3(tmp_path):
    save_v73(path := tmp_path / "m.mat", {"B": B})
    sparse = scipy.sparse.csc_array(A)
    with h5py.File(path, "r+") as file:
        group = file.create_group("A")
        group.update(data=sparse.data, ir=sparse.indices.astype("u8"), jc=sparse.indptr.astype("u8"))
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=2)
    assert_array_equal(load_model(path).A, A)
    for rows, message in ((1, "damaged|indices"), (10**9, "limit of 256 MB")):
        with h5py.File(path, "r+") as file:
            file["A"].attrs["MATLAB_sparse"] = rows
        with pytest.raises(ValueError, match=message):
            load_model(path)


@pytest.mark.parametrize(
    ("others", "dt"),
    [("Phi Gam", None), ("phi Gamma", None), ("A_disc B_disc", None), ("F G", None), ("phi F adc", 0.01)],
)
def test_a_first_order_model_leaves_its_sampled_twin_the_sample_time(others, dt, tmp_path):
    scipy.io.savemat(
        tmp_path / "m.mat", {"A": -0.7, "B": 1.0, "Ts": 0.01} | dict.fromkeys(others.split(), 0.9)
    )
    with nullcontext() if dt else pytest.warns(UserWarning, match="Ts may be the sample time of"):
        assert load_model(tmp_path / "m.mat").dt == dt


@pytest.mark.parametrize("name", ["Ak", "A1", "a_zoh", "plant.Az", "G", "Phi"])
@pytest.mark.parametrize("method", ["zoh", "bilinear", "euler"])
def test_a_first_order_models_twin_is_known_by_its_value(name, method, tmp_path):
    sampled = scipy.signal.cont2discrete(tuple(np.reshape([-0.7, 1, 1, 0], (4, 1, 1))), 0.01, method)[0]
    struct, _, field = name.rpartition(".")
    for value, dt in ((sampled, None), (0.9, 0.01)):
        other = {struct: {field: value}} if struct else {name: value}
        scipy.io.savemat(tmp_path / "m.mat", {"A": -0.7, "B": 1.0, "Ts": 0.01} | other)
        assert load_model(tmp_path / "m.mat").dt == dt


@pytest.mark.parametrize(("others", "dt"), [({"Ak": 1, "Bk": 0.01}, None), ({"amplitude": 1}, 0.01)])
def test_an_integrators_twin_needs_its_input_matrix(others, dt, tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", {"A": 0, "B": 1, "Ts": 0.01} | others)
    assert load_model(tmp_path / "m.mat").dt == dt


def test_true_is_no_sample_time_of_one_second(tmp_path):
    np.savez(tmp_path / "m.npz", A=A, B=B, dt=True)
    scipy.io.savemat(tmp_path / "none.mat", {"A": A, "B": B, "Ts": []})
    assert load_model(tmp_path / "m.npz").dt is True
    assert load_model(tmp_path / "none.mat", dt=True).dt is True
    with pytest.raises(ValueError, match="Ts must"):
        load_model(tmp_path / "none.mat")


@pytest.mark.parametrize(("name", "save"), MAT)
@pytest.mark.parametrize(("stored", "dt"), [(True, True), (np.uint8(1), 1.0)])
@pytest.mark.parametrize("structs", [0, 1, 2])
def test_a_logical_sample_time_is_told_from_a_packed_one(tmp_path, name, save, stored, dt, structs):
    variables = {"A": A, "B": B, "dt": stored}
    for _ in range(structs):
        variables = {"model": variables}
    save(tmp_path / name, variables)
    found = load_model(tmp_path / name).dt
    assert (found, type(found)) == (dt, type(dt))


@pytest.mark.parametrize(("name", "save"), MAT)
def test_a_logical_is_still_a_number_anywhere_else(tmp_path, name, save):
    save(tmp_path / name, {"A": 0.5, "B": True, "Ts": 0.1, "Active": True, "verbose": True})
    model = load_model(tmp_path / name)
    assert (model.A.item(), model.B.item(), model.dt) == (0.5, 1.0, 0.1)


def test_a_logical_in_a_struct_leaves_the_imaginary_parts_beside_it(tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", {"model": {"A": np.add(A, 1j), "B": B, "dt": True}})
    with pytest.raises((TypeError, ValueError), match="complex"):
        load_model(tmp_path / "m.mat")
