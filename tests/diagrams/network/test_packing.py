"""Named arrays go into one vector and come back."""

import numpy as np
from numpy.testing import assert_array_equal

from hotloop.diagrams.network.packing import Packing, StatePacking

STATES = {"plant": {"x": np.array([1.0, 2.0])}, "tuner": {"theta": np.array([[3.0, 4.0], [5.0, 6.0]])}}


def test_states_lie_end_to_end_in_the_order_of_the_packing():
    packing = StatePacking.of(STATES)
    vector = packing.pack({"other": {"y": np.ones(1)}, **dict(reversed(STATES.items()))})
    assert vector.tolist() == [1, 2, 3, 4, 5, 6]
    assert packing.size == 6
    assert_array_equal(packing.unpack(vector)["tuner"]["theta"], STATES["tuner"]["theta"])
    assert list(packing.unpack(vector, ["tuner"])) == ["tuner"]


def test_unpacked_values_are_read_only_copies():
    vector = np.arange(4.0)
    value = Packing({"u": (2,)}, start=1).unpack(vector)["u"]
    vector[:] = 0
    assert value.tolist() == [1, 2]
    assert not value.flags.writeable


def test_writing_some_states_leaves_the_others():
    vector = np.zeros(6)
    StatePacking.of(STATES).write(vector, {"tuner": STATES["tuner"]})
    assert vector.tolist() == [0, 0, 3, 4, 5, 6]
