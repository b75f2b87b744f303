"""A block's placement survives copies and pickles, those of the releases included."""

import copy
import pickle

import pytest

from hotloop import blocks as b
from hotloop.blocks.core.placement import Placement, placement_of, update_placement

PLACEMENT = Placement(shapes={"u": (2,)}, every=3, noise_name="gust", read_early=frozenset({"y"}))


def restored(block, state):
    other = type(block).__new__(type(block))
    other.__setstate__(state)
    return other


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_keeps_the_placement_and_changes_it_alone(copied):
    block = b.Delay()
    update_placement(block, **vars(PLACEMENT))
    other = copied(block)
    assert placement_of(other) == PLACEMENT
    update_placement(other, every=5)
    assert placement_of(block) == PLACEMENT
    assert placement_of(b.Delay()) == Placement()


def test_the_attributes_of_a_released_pickle_become_a_placement():
    released = {"_shapes": {"u": (2,)}, "_placed_every": 3, "_noise_name": "gust", "_read_early": {"y"}}
    block = restored(b.Delay(), b.Delay().__getstate__() | released)
    assert placement_of(block) == PLACEMENT
    assert not released.keys() & vars(block).keys()


def test_an_attribute_of_the_users_is_not_taken_for_a_released_one():
    class Own(b.Block):
        def __init__(self):
            self._noise_name = "mine"

    block = copy.deepcopy(Own())
    assert block._noise_name == "mine"
    assert placement_of(block) == Placement()
