"""bdsim's own blocks among ours, and each of bdsim's habits that we work around."""

import io
import math
import subprocess
import sys

import bdsim
import matplotlib.pyplot as plt
import numpy as np
import pytest
from bdsim import blocks as stock
from loops import assert_same_signals, scalar_loop
from numpy.testing import assert_allclose

from hotloop.blocks import Constant, Samples, Sine, Step
from hotloop.diagrams import Diagram, catalog, simulate


def chain(*blocks, dt=0.1):
    loop = Diagram(dt)
    last = loop.add("0", blocks[0])
    for index, block in enumerate(blocks[1:], 1):
        last = last >> loop.add(str(index), block)
    return loop


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (stock.WaveForm("sine", freq=0.5), Sine(1, 2)),
        (stock.Step(T=0.45, off=2, on=3), Step(1, delay=0.45, offset=2)),
    ],
)
def test_a_stock_source_is_read_at_step_time(theirs, ours):
    found = dict(simulate(scalar_loop(command=theirs), 40))
    found["command.r"] = found.pop("command.y")
    assert_same_signals(found, simulate(scalar_loop(command=ours), 40), 1e-12)


def test_static_blocks_add_no_delay():
    r = np.linspace(-2, 2, 9)
    result = simulate(
        chain(Samples(r), stock.Gain(2), stock.Clip(-1, 3), stock.Function(lambda u: math.sin(u))), 8
    )
    assert_allclose(result["3.y"][:, 0], np.sin(np.clip(2 * r, -1, 3)))


def test_a_sampled_block_shares_the_clock():
    result = simulate(chain(Constant(1), stock.Integrator_S(bdsim.Clock(0.1), x0=5)), 4)
    assert_allclose(result["1.y"][:, 0], 5 + result.t)
    with pytest.raises(ValueError, match=r"sample time of 0\.2"):
        chain(Constant(1), stock.Integrator_S(bdsim.Clock(0.2)))


def test_a_continuous_block_sees_held_inputs_and_is_sampled_from_time_0():
    r = np.arange(6.0)
    A, B, C, D = (np.array([[value]], float) for value in (0, 1, 1, 3))
    result = simulate(chain(Samples(r), stock.LTI_SS(A, B, C, D, x0=[7])), 5)
    assert_allclose(result["1.y"][:, 0], 7 + 0.1 * (np.cumsum(r) - r) + 3 * r)


def test_stock_blocks_between_continuous_ones_stay_continuous():
    loop = chain(stock.Integrator(x0=1), stock.Gain(-2))
    loop["1"] >> loop["0"]
    result = simulate(loop, 10)
    assert_allclose(result["1.y"][:, 0], -2 * np.exp(-2 * result.t), rtol=1e-8)


def test_a_scope_shows_each_step_at_its_own_time():
    result = simulate(chain(Sine(1, 1), stock.Scope()), 10)
    assert_allclose(plt.gcf().axes[0].lines[0].get_xydata(), np.c_[result.t, result["0.r"]])


def test_other_sinks_get_each_step_once(capsys):
    file = io.StringIO()
    simulate(chain(Samples([4, 5]), stock.Print(file=file)), 1)
    assert [line.split("t=")[1] for line in file.getvalue().splitlines()] == ["0.000) 4.0", "0.100) 5.0"]
    assert simulate(chain(Samples(range(9)), stock.Stop(lambda r: r - 2.5)), 8).steps == 3
    assert capsys.readouterr() == ("", "")


def test_blocks_from_a_bdsim_diagram_are_copied_out_of_it():
    diagram = bdsim.BlockDiagram()
    assert simulate(chain(Constant(2), stock.Gain(3, bd=diagram)), 0)["1.y"] == 6
    assert len(diagram) == 1


def test_to_bdsim_gives_a_fresh_diagram_that_bdsim_runs():
    loop = catalog.lateral()
    diagram = loop.to_bdsim()
    assert diagram["plant"] is not loop.to_bdsim()["plant"]
    assert all(isinstance(diagram[name], bdsim.SampledBlock) for name in loop)
    log = diagram.runtime.run(diagram, T=0.5, watch=["plant"])
    assert_allclose(log.y[1:], simulate(loop, 49)["plant.x"])  # bdsim's log lags one sample


def test_a_run_prints_nothing_and_leaves_the_process_as_it_was():
    script = """
import sys, matplotlib
matplotlib.use("agg")
settings, argv = dict(matplotlib.rcParams), list(sys.argv)
import bdsim
from hotloop.diagrams import catalog, plot, simulate
plot(simulate(catalog.lateral(), 10))
assert (settings, argv) == (dict(matplotlib.rcParams), sys.argv)
assert bdsim.BDSim._blocklibrary is None and not bdsim.components.clocklist
"""
    run = subprocess.run([sys.executable, "-c", script, "--quiet", "-g"], capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")
