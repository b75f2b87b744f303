"""A signal's kind is kept where it only passes through."""

import itertools

import pytest
from bdsim import blocks as stock

from hotloop import blocks as b
from hotloop.blocks import Kind
from hotloop.diagrams import Diagram, WiringError


class Giver(b.Block):
    def __init__(self, kind):
        self.outputs = {"y": b.Port(kind, 1)}

    def output_equation(self):
        return 1.0


class Taker(b.Block):
    def __init__(self, kinds):
        self.inputs = {kind.name.lower(): b.Port(kind) for kind in kinds}


class Own(b.Block):
    inputs, outputs, keeps_kind = {"u": b.Port()}, {"y": b.Port()}, True

    def output_equation(self, u):
        return u


def chain(kind, *blocks):
    """The diagram, and the last of some blocks that each feed every input of the next."""
    loop = Diagram(0.1)
    last = loop.add("giver", Giver(kind))
    for index, block in enumerate(blocks):
        block = loop.add(f"b{index}", block)
        for port in block.inputs:
            last >> block[port]
        last = block
    return loop, last


PASSING = [b.Gain(2), b.Select(0), b.Sum("++"), b.Stack(2), Own()]


@pytest.mark.parametrize("block", [*PASSING, b.Delay()], ids=repr)
@pytest.mark.parametrize("kind", [Kind.STATE, Kind.OUTPUT, Kind.COMMAND, Kind.CONTROL])
def test_the_kind_comes_out_and_picks_the_port(block, kind):
    loop, last = chain(kind, b.Gain(3), block)
    assert loop.signals["b1.y"].kind is kind
    last >> loop.add("taker", Taker([Kind.REGRESSOR, kind, Kind.ANY]))
    assert loop.wires[-1] == ("b1.y", f"taker.{kind.name.lower()}")


@pytest.mark.parametrize("block", PASSING, ids=repr)
def test_a_wrong_wire_is_refused_whichever_wire_comes_last(block):
    wires = [*(("giver.y", f"it.{port}") for port in block.inputs), ("it.y", "taker.regressor")]
    for *first, last in itertools.permutations(wires):
        loop, _ = chain(Kind.STATE)
        loop.add("it", block), loop.add("taker", Taker([Kind.REGRESSOR]))
        for wire in first:
            loop.connect(*wire)
        with pytest.raises(WiringError, match=r"kind 'regressor'.*kind 'state'.*passes on giver.y"):
            loop.connect(*last)
        assert loop.wires == first


def test_a_replacement_is_checked_behind_a_gain():
    loop, last = chain(Kind.REGRESSOR, b.Gain(2))
    last >> loop.add("taker", Taker([Kind.REGRESSOR]))
    with pytest.raises(WiringError, match="is of kind 'state'"):
        loop.replace("giver", Giver(Kind.STATE))


@pytest.mark.parametrize(
    ("blocks", "kind"),
    [
        ([b.Delay()], Kind.REGRESSOR),
        ([b.Delay(), b.Gain(2)], Kind.REGRESSOR),
        ([stock.Gain(2)], Kind.REGRESSOR),
        ([b.Gain([[2.0]])], Kind.COMMAND),
        ([b.Gain(1, kind=Kind.COMMAND)], Kind.COMMAND),
        ([b.Select(0), b.Gain(-2), b.Sum("++")], Kind.CONTROL),
        ([b.Sum("+-")], Kind.TRACKING_ERROR),
    ],
    ids=repr,
)
def test_what_may_be_made_of_a_state(blocks, kind):
    loop, last = chain(Kind.STATE, *blocks)
    last >> loop.add("taker", Taker([kind]))
    loop.check()
    assert loop.signals[f"{last.name}.y"].kind is kind


def test_a_sum_of_unlike_kinds_is_untyped_and_an_accumulator_keeps_its_own():
    loop, state = chain(Kind.STATE)
    unlike = [state - loop.add(kind.name, Giver(kind)) for kind in (Kind.COMMAND, Kind.ANY)]
    total, delay = loop.add("total", b.Sum("++")), loop.add("delay", b.Delay())
    state >> total.u0 >> delay >> total.u1
    assert {loop.signals[f"{each.name}.y"].kind for each in unlike} == {Kind.ANY}
    assert loop.signals["total.y"].kind is loop.signals["delay.y"].kind is Kind.STATE


@pytest.mark.parametrize(
    ("kind", "measured"), [(Kind.OUTPUT,) * 2, (Kind.STATE,) * 2, (Kind.CONTROL, Kind.STATE)]
)
def test_a_sensor_gives_an_output_only_on_an_output(kind, measured):
    loop, _ = chain(kind, b.Delay(), b.Sensor(), b.Gain(2))
    assert loop.signals["b1.y"].kind is loop.signals["b2.y"].kind is measured
