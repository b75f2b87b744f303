"""Values as mat-io writes them, for the tests that make .mat files."""

import numpy as np
import pytest

matio = pytest.importorskip("matio")
matclass = pytest.importorskip("matio.utils.matclass")


def value(each):
    if isinstance(each, dict):
        struct = np.empty((1, 1), [(name, object) for name in each])
        for name, member in each.items():
            struct[name][0, 0] = value(member)
        return struct
    if isinstance(each, str):
        return np.array([each])
    return np.atleast_2d(np.array(each, float)) if isinstance(each, list | int | float) else each


def instance(kind, **fields):
    return matclass.MatlabOpaque({name: value(each) for name, each in fields.items()}, kind)


def cells(rows):
    array = np.empty((len(rows), len(rows[0])), object)
    for i, j in np.ndindex(array.shape):
        array[i, j] = value(rows[i][j])
    return array
