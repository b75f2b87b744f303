import sys
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
from programs import run

from hotloop.diagrams.support import figures

LATE = """
import threading
import numpy as np
from hotloop.diagrams import RMS, catalog, monte_carlo, simulate

def study(loop):
    vary = {"tuner.gamma": np.linspace(0.5, 2, 2000)}
    return monte_carlo(loop, 300, vary=vary, record=RMS("error.e"), threads=3)[RMS("error.e")]

def late():
    threading.main_thread().join()
    assert np.array_equal(study(catalog.transport()), early)
    print(simulate(catalog.lateral(), 5, engine="compiled").steps)

early = study(catalog.transport())
threading.Thread(target=late).start()
"""


def test_a_thread_that_outlives_the_main_one_can_study_and_compile():
    assert run(sys.executable, "-c", LATE) == "5\n"


def test_each_thread_gets_a_figure_of_its_own_and_no_window(monkeypatch):
    with ThreadPoolExecutor(4) as threads:
        made = list(threads.map(figures.new_figure, [1] * 12, [1] * 12))
        assert sorted(figure.number for figure in made) == plt.get_fignums() == list(range(1, 13))
        monkeypatch.setattr(plt, "get_backend", lambda: "tkagg")
        assert threads.submit(figures.new_figure, 1, 1).result().canvas.manager is None
