"""Files as Octave 7 writes them."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from hotloop.diagrams import load_model

A, B = [[0, 1], [-2, -3]], [[0], [1]]
SIZE = "# rows: 2\n# columns: 2\n"
MATRIX, COLUMN = f"matrix\n{SIZE} 0 1\n -2 -3\n", "matrix\n# rows: 2\n# columns: 1\n 0\n 1\n"


def entries(**variables):
    return "".join(f"# name: {name}\n# type: {body}\n\n" for name, body in variables.items())


def cell(body):
    return "cell\n# rows: 1\n# columns: 1\n" + entries(**{"<cell-element>": body})


def instance(kind, **fields):
    members = entries(**{name: cell(body) for name, body in fields.items()})
    return f"class\n# classname: {kind}\n# length: {len(fields)}\n{members}"


@pytest.fixture
def load(tmp_path):
    def model(text, newline="\n", **options):
        (tmp_path / "m.mat").write_text("# Created by Octave 7.3.0\n" + text, newline=newline)
        return load_model(tmp_path / "m.mat", **options)

    return model


@pytest.mark.parametrize(
    ("body", "options", "expected"),
    [
        (MATRIX, {"newline": "\r\n"}, A),
        (f"global {MATRIX}", {}, A),
        (f"diagonal matrix\n{SIZE}2\n3\n", {}, [[2, 0], [0, 3]]),
        (f"sparse matrix\n# nnz: 3\n{SIZE}2 1 -2\n1 2 1\n2 2 -3\n", {}, A),
        ("int32 matrix\n# ndims: 2\n 2 2\n 0\n -2\n 1\n -3\n", {}, A),
        ("matrix\n# ndims: 3\n 2 2 2\n 9\n 9\n 9\n 9\n 0\n -2\n 1\n -3\n", {"index": 1}, A),
    ],
)
def test_each_kind_of_matrix(load, body, options, expected):
    captured = "function handle\n@<anonymous>\n@(x) A * x\n# length: 1\n" + entries(A="scalar\n7\n")
    text = entries(
        A=body,
        B="double_range\n# base, limit, increment\n0 1 1\n",
        f=captured,
        title="sq_string\n# elements: 1\n# length: 2\nhi\n",
        Ts="scalar\n0.10000000000000001\n",
    )
    model = load(text, **options)
    assert_array_equal(np.c_[model.A, model.B], np.c_[expected, B])
    assert model.dt == 0.1


def test_structs_and_objects(load):
    def polynomial(*coefficients):
        row = f"matrix\n# rows: 1\n# columns: {len(coefficients)}\n {' '.join(map(str, coefficients))}\n"
        return cell(instance("tfpoly", poly=row))

    lti, C = instance("lti", tsam="scalar\n0.5\n"), "matrix\n# rows: 1\n# columns: 2\n 1 0\n"
    text = entries(
        s="scalar struct\n# ndims: 2\n 1 1\n# length: 2\n" + entries(A=MATRIX, B=COLUMN),
        sys=instance("ss", a=MATRIX, b=COLUMN, c=C, d="scalar\n0\n", lti=lti),
        G=instance("tf", num=polynomial(1), den=polynomial(1, 3, 2), lti=lti),
    )
    for name, dt in (("s", None), ("sys", 0.5), ("G", 0.5)):
        model = load(text, system=name)
        assert (model.A.tolist(), model.B.tolist(), model.dt) == (A, B, dt)


def test_an_object_in_version_7_needs_no_extra(tmp_path):
    def packed(kind, **fields):
        struct = np.empty((1, 1), [(name, object) for name in fields])
        struct[0, 0] = tuple(fields.values())
        return scipy.io.matlab.MatlabObject(struct, kind)

    system = packed("ss", a=A, b=B, c=[1, 0], d=0, e=np.zeros((0, 0)), lti=packed("lti", tsam=0.5))
    scipy.io.savemat(tmp_path / "m.mat", {"sys": system})
    model = load_model(tmp_path / "m.mat")
    assert (model.A.tolist(), model.C.tolist(), model.dt) == (A, [[1, 0]], 0.5)


def test_faults(load, tmp_path):
    with pytest.raises(ValueError, match="cut short"):
        load(entries(B=COLUMN, A=MATRIX)[:-5])
    with pytest.raises(ValueError, match="cut short"):
        load(entries(B=COLUMN, A=MATRIX.removesuffix(" -2 -3\n")))
    with pytest.raises(ValueError, match="limit of 256 MB"):
        load(entries(B=COLUMN, A="sparse matrix\n# nnz: 0\n# rows: 99999\n# columns: 99999\n"))
    (tmp_path / "m.mat").write_bytes(b"Octave-1-L" + bytes(200))
    with pytest.raises(ValueError, match="save it with -v7"):
        load_model(tmp_path / "m.mat")


def test_a_logical_sample_time_is_not_one_second(load):
    assert load(entries(A=MATRIX, B=COLUMN, dt="bool\n1\n")).dt is True
