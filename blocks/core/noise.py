"""Random numbers that are the same on every engine.

There is no generator with a state. Each number is a hash of the seed, the trial, the block's name, the step
and the number's position within the step. So a step can be evaluated again, and trials can run in any order,
without changing the noise. Keys have 52 bits, so that they pass exactly through code that computes in floats.
"""

import hashlib
from typing import Any

import numpy as np

from .arguments import whole
from .symbolic import Symbolic

# SplitMix64's increment and mixing rounds (Steele, Lea and Flood, 2014).
INCREMENT = 0x9E3779B97F4A7C15
ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))
_ALL_BITS = 2**64 - 1
BITS = 52  # what a double holds exactly, with one bit to spare


def scramble(key: Any, count: Any) -> Any:
    """Return a hash of two whole numbers below 2⁵², as a float that is such a number too.

    The operands may be arrays or symbols.
    """
    for operand in (key, count):
        if isinstance(operand, Symbolic):
            return operand.primitive("scramble", key, count)
    many = isinstance(key, np.ndarray) or isinstance(count, np.ndarray)
    key, count = (np.asarray(each, np.uint64) if many else int(each) for each in (key, count))
    bits = (key + (count + 1) * INCREMENT) & _ALL_BITS
    for shift, factor in ROUNDS:
        bits = ((bits ^ bits >> shift) * factor) & _ALL_BITS
    return (bits >> (64 - BITS)) * 1.0


def checked_seed(seed: int) -> int:
    """Return the seed, after checking that it is a whole number that `scramble` takes without rounding."""
    return whole(seed, "seed", 0, 2**BITS - 1)


def stream_key(block_name: str, seed: Any = 0, trial: Any = 0) -> Any:
    """Return the key of one block's noise in one trial."""
    digest = hashlib.blake2b(block_name.encode(), digest_size=6).digest()
    return scramble(scramble(int.from_bytes(digest), seed), trial)


class Noise:
    """What an equation receives as `rng`. Each call gives fresh numbers."""

    def __init__(self, key: Any) -> None:
        self._key = key
        self._drawn = 0

    def uniform(self, size: int) -> Any:
        """Return `size` numbers that are uniform on (0, 1)."""
        first, self._drawn = self._drawn, self._drawn + size
        return np.hstack([(scramble(self._key, i) + 0.5) * 2.0**-BITS for i in range(first, self._drawn)])

    def normal(self, size: int) -> Any:
        """Return `size` standard normal numbers, by the Box-Muller transform."""
        return np.sqrt(-2 * np.log(self.uniform(size))) * np.cos(2 * np.pi * self.uniform(size))
