"""What a notebook shows, with a stand-in for the few steps that its kernel takes."""

import io
import pickle
import sys
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pytest
from loops import scalar_loop

from hotloop.diagrams import RMS, draw, plot, simulate, sweep
from hotloop.diagrams.support import progress


class Kernel:
    def __init__(self):
        self.kernel, self.displayhook, self.shown = self, SimpleNamespace(msg=None), []

    def display(self, figure):
        try:
            figure._ipython_display_()
        except (AttributeError, NotImplementedError):
            self.shown.append(figure)

    def show_open_figures(self):
        for figure in list(map(plt.figure, plt.get_fignums())):
            self.display(figure)
        plt.close("all")

    def end_cell(self, value=None):
        if value is not None:
            self.displayhook.msg = {"msg_type": "execute_result"}
            self.display(value)
            self.displayhook.msg = None
        self.show_open_figures()
        shown, self.shown = self.shown, []
        return shown


@pytest.fixture
def kernel(monkeypatch):
    kernel = Kernel()
    plt.close(plt.figure())  # matplotlib looks for IPython at its first figure
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: kernel))
    monkeypatch.setattr(plt, "get_backend", lambda: "inline")
    monkeypatch.setattr(plt, "isinteractive", lambda: True)
    monkeypatch.setattr(plt, "show", kernel.show_open_figures)
    return kernel


@pytest.fixture(scope="module")
def makers():
    loop = scalar_loop()
    result = simulate(loop, 2, record=["error.e"])
    grid = sweep(loop, 2, {"tuner.gamma": [0.5, 1]}, metric=RMS("error.e"))
    return [lambda: plot(result), lambda: draw(loop), grid.plot, lambda: grid.plot(plt.subplots()[1])]


def test_each_figure_is_shown_once_and_in_order(makers, kernel):
    for make in makers:
        first, last = plt.figure(), make()
        assert kernel.end_cell(last) == [first, last]
        assert kernel.end_cell(last) == [last]  # when a later cell names it
        assigned = make()
        assert kernel.end_cell() == [assigned]
        kernel.display(displayed := make())
        assert kernel.end_cell() == [displayed]


def test_a_script_can_show_and_pickle_each_figure(makers):
    for make in makers:
        assert make() is plt.gcf()
    assert pickle.loads(pickle.dumps(plt.gcf())).axes


def shown_progress(monkeypatch, stream):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr(sys, "stderr", stream)
    with progress.progress_bar(2, "working") as advance:
        advance()
    return stream and stream.getvalue()


def test_a_notebook_shows_progress(kernel, monkeypatch):
    assert "working  50%" in shown_progress(monkeypatch, io.StringIO())


@pytest.mark.parametrize("stream", [io.StringIO(), None])
def test_a_pipe_or_no_stream_shows_none(monkeypatch, stream):
    assert not shown_progress(monkeypatch, stream)
