"""Arithmetic on k against Python's integers, which never wrap around."""

import numpy as np
import pytest

from hotloop.blocks.core.step_number import StepNumber

WHOLE = [
    "k",
    "k // 10",
    "k % 700",
    "abs(-k)",
    "+k",
    "k >> 2",
    "k & 127",
    "k | 1",
    "k ^ 3",
    "~(-k)",
    "7000 // k",
]
WHOLE += ["divmod(k, 9)[0]", "1000 % k", "np.minimum(k, 99)", "np.floor_divide(k, 8)", "(k << 1) - k"]


@pytest.mark.parametrize("whole", WHOLE)
@pytest.mark.parametrize(
    "form", ["1 / 2 ** n", "2 ** -n", "n ** 12", "n * n * 10**17", "(1 << n) / 3", "-n % 7", "n * 10**30"]
)
def test_no_operator_wraps_around(whole, form):
    for k in (1, 7, 63, 64, 635):
        exact = int(eval(whole, {"np": np, "k": k}))
        if exact < 1000:
            found = eval(form, {"n": eval(whole, {"np": np, "k": StepNumber(k)})})
            assert found == pytest.approx(eval(form, {"n": exact}), rel=1e-12, abs=0)


def test_it_still_indexes_and_counts():
    k, table = StepNumber(14), list(range(99))
    assert [table[k], table[k // 2 + 1], table[2 ** (k % 3) - 1], table[-k], np.array(table)[k & 3]] == [
        14,
        8,
        3,
        85,
        2,
    ]
    assert ([0] * (k // 7), k % 3 * "a", len(range(k)), {14: 1}[k]) == ([0, 0], "aa", 14, 1)
    assert (k + np.arange(2)).tolist() == (np.arange(2) + k).tolist() == (k + [0, 1]).tolist() == [14, 15]  # noqa: RUF005
