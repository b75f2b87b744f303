"""How a supervisor's cost grows with the size of a radial basis, beside the unsupervised loop's.

Each loop gets a process of its own, so that its memory can be told. All times are processor time.

    python benchmarks/supervised_basis.py [features ...]
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from itertools import product

from hotloop import blocks as b
from hotloop.diagrams import adaptive_loop, export_c, simulate

COLUMNS = ("build, s", "compile, s", "compiled, µs", "bdsim, µs", "export_c, s", "C, kB", "peak, MB")


def timed(function, *arguments, **options):
    """Return the seconds that a call takes, and its result."""
    start = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - start, result


def costs(features, measure, supervised):
    """Return a number for each of `COLUMNS`."""
    model = b.ContinuousPlant([[0, 1], [-1, -1]], [[0], [1]], C=[[1, 0]])
    basis = b.RadialBasis([-2], [2], features, states=[0])
    options = {"dt": 0.01, "basis": basis, "measure": measure, "supervised": supervised}
    build, loop = timed(adaptive_loop, model, b.Square(1, period=10), **options)

    def run(engine, steps):
        return timed(simulate, loop, steps, engine=engine, record=["plant.x"])[0]

    def step(engine, steps):
        # The difference of two runs leaves out what every run spends on starting.
        return 1e6 * (run(engine, steps + steps // 10) - run(engine, steps // 10)) / steps

    compiling = run("compiled", 10)
    many = 10**8 // features
    run("compiled", many // 9)  # a long run may be compiled again, to faster code
    run("bdsim", 10)
    steps = step("compiled", many), step("bdsim", 1000)
    with tempfile.TemporaryDirectory() as folder:
        export, (_, source) = timed(export_c, loop, folder)
        size = source.stat().st_size / 1e3
    return build, compiling, *steps, export, size, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


if __name__ == "__main__":
    sizes = [int(each) for each in sys.argv[1:]] or [100, 1000, 4000]
    print(f"{'':28}" + "".join(f"{name:>14}" for name in COLUMNS))
    with multiprocessing.Pool(1, maxtasksperchild=1) as pool:
        for measure, supervised, features in product(("state", "output"), (False, True), sizes):
            row = pool.apply(costs, (features, measure, supervised))
            name = f"{measure:8}{'supervised' if supervised else '':12}{features:8}"
            print(name + "".join(f"{value:14.2f}" for value in row), flush=True)
