"""Loops that differ only in their wiring must not share a cached trace, plan or kernel."""

import pytest
from numpy.testing import assert_array_equal

from hotloop import blocks as b
from hotloop.diagrams import Diagram, monte_carlo, simulate


def difference_of(first, second, block):
    """Return a diagram that computes first − second. Only its wiring depends on those two names."""
    diagram = Diagram(dt=0.1)
    diagram.add("five", b.Step(5.0))
    diagram.add("two", b.Step(2.0))
    diagram.add("difference", b.Sum("+-"))
    diagram.add("last", block)
    diagram.connect(f"{first}.r", "difference.u0")
    diagram.connect(f"{second}.r", "difference.u1")
    diagram.connect("difference.y", "last.u")
    return diagram


# A loop of our own blocks reuses its trace. One with user code is traced again, and reuses only its plan.
@pytest.mark.parametrize("block", [b.Gain(2.0), b.Function(lambda u: 2 * u)], ids=["ours", "user code"])
@pytest.mark.parametrize("run", [simulate, monte_carlo])
def test_swapping_two_wires_changes_the_compiled_result(run, block):
    options = {"trials": 2} if run is monte_carlo else {}
    for first, second, expected in [("five", "two", 6), ("two", "five", -6), ("five", "two", 6)]:
        result = run(difference_of(first, second, block), 4, record="last.y", engine="compiled", **options)
        assert_array_equal(result["last.y"], expected)
