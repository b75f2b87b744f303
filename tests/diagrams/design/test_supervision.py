"""`adaptive_loop(supervised=True)`: what it wires, how it flies, and what a swap does to it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import StateSpace
from scipy.signal import TransferFunction as tf

from hotloop.blocks import (
    Actuator,
    BallProjection,
    Bias,
    Block,
    BoxProjection,
    Delay,
    FixedGains,
    Freeze,
    GradientTuner,
    HiddenLayer,
    HighOrderTuner,
    Kind,
    LeastSquaresTuner,
    Polynomial,
    Port,
    RadialBasis,
    Sensor,
    SigmaModification,
    Square,
    Step,
    TunerBlock,
)
from hotloop.diagrams import RMS, Deviation, Peak, adaptive_loop, catalog, simulate
from hotloop.diagrams.design.supervision import with_supervisor

MODEL, WEAK, STRONG = tf([10], [1, 5, 0]), tf([3], [1, 2, 0]), tf([30], [1, 8, 0])


class SignTuner(TunerBlock):
    """A user's rule, whose constructor takes none of the options."""

    def __init__(self, theta0, rate=0.5):
        super().__init__(theta0)
        self.rate = rate

    def update(self, theta, phi, eps):
        return theta - self.rate * self.gradient(phi, np.tanh(eps))


def motor(plant=WEAK, command=None, **options):
    options = {"supervised": True} | options
    return adaptive_loop(MODEL, command or Square(1, period=4), dt=0.002, bandwidth=8, plant=plant, **options)


def run(loop, steps=10_000):
    return simulate(loop, steps, engine="compiled")


def late_error(loop, steps=10_000):
    error = RMS(Deviation(0), start=steps * loop.dt / 2)
    return simulate(loop, steps, engine="compiled", record=error)[error]


def with_fixed_gains(loop):
    return loop.replace("tuner", FixedGains(loop["tuner"].theta0))


OPTIONS = {
    "plain": {},
    "gradient": {"tuner": GradientTuner},
    "least squares": {"tuner": LeastSquaresTuner},
    "user's tuner": {"tuner": SignTuner},
    "observer": {"measure": "output"},
    "integral": {"integral": True},
    "feedforward": {"feedforward": True},
    "bias amid a basis": {"basis": [Polynomial(2, [0, 1]), Bias(), lambda x: np.sin(x[0])]},
    "wide basis": {"basis": RadialBasis([-1.5, -8], [1.5, 8], 8)},
    "hidden layer": {"hidden": HiddenLayer(4)},
    "hedged": {"actuator": Actuator(limit=200, lag=0.004)},
    "all": {
        "measure": "output",
        "integral": True,
        "feedforward": True,
        "hidden": HiddenLayer(3),
        "actuator": Actuator(limit=200, lag=0.004),
    },
}
each_option = pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)


@each_option
def test_it_beats_fixed_gains_on_a_damaged_plant(options):
    loop = motor(**options)
    assert late_error(loop) < late_error(with_fixed_gains(loop)) / 4


@each_option
def test_swapping_in_fixed_gains_gives_the_loop_with_fixed_gains(options):
    options = options | {"sensor": Sensor(noise=0.01)}
    swapped = run(with_fixed_gains(motor(**options)), 3000)
    plain = run(motor(**options | {"supervised": False, "tuner": FixedGains}), 3000)
    assert not swapped["supervisor.trust"].any()
    assert not np.ptp(swapped["supervisor.theta"], axis=0).any()
    assert_allclose(swapped["plant.x"], plain["plant.x"], atol=1e-9)


def test_other_fixed_gains_are_the_ones_in_use():
    loop = motor()
    gains = 1.5 * loop["tuner"].theta0
    theta = run(loop.replace("tuner", FixedGains(gains)), 500)["supervisor.theta"]
    assert_array_equal(theta, np.broadcast_to(np.hstack([gains, [[1]]]), theta.shape))


@pytest.mark.parametrize("kind", [GradientTuner, HighOrderTuner, SignTuner])
def test_a_swapped_tuner_is_supervised_as_a_designed_one_is(kind):
    loop = motor()
    swapped = loop.replace("tuner", kind(loop["tuner"].theta0))
    assert_array_equal(run(swapped, 2000)["plant.x"], run(motor(tuner=kind), 2000)["plant.x"])


def test_a_tuner_gets_one_leak_however_often_it_is_replaced():
    loop = motor()
    for gamma in (1, 2):
        loop = loop.replace("tuner", loop["tuner"].with_arguments(gamma=gamma))
    assert [type(each) for each in loop["tuner"].modifications] == [SigmaModification]
    bare = loop.replace("tuner", loop["tuner"].with_arguments(modifications=()))
    assert bare["tuner"].modifications == loop["tuner"].modifications


def test_a_tuner_within_a_subsystem_stays_supervised():
    loop = motor()
    grouped = loop.group("law", ["tuner", "supervisor"]).replace("law/tuner", SignTuner(loop["tuner"].theta0))
    assert_array_equal(run(grouped, 2000)["plant.x"], run(motor(tuner=SignTuner), 2000)["plant.x"])


def test_a_tuner_that_drops_its_modifications_is_refused():
    class Forgetful(TunerBlock):
        def __init__(self, theta0, modifications=()):
            super().__init__(theta0)

        update = FixedGains.update

    with pytest.raises(TypeError, match="Forgetful drops its argument 'modifications'"):
        motor(tuner=Forgetful)


def test_a_tuner_that_cannot_be_given_a_leak_brings_a_warning():
    loop = motor()

    class Bare(Block):
        inputs = {
            "phi": Port(Kind.REGRESSOR, 3),
            "eps": Port(Kind.PREDICTION_ERROR, 1),
            "u": Port(Kind.CONTROL),
        }
        outputs = {"theta": Port(Kind.PARAMETERS, (1, 4))}

        def output_equation(self):
            return np.array([[-6.0, -0.6, 0, 1]])

    with pytest.warns(UserWarning, match="must leak .* Bare"):
        loop.replace("tuner", Bare())


def test_the_supervisor_follows_a_replaced_observer():
    loop = motor(measure="output")
    slower = loop["observer"].with_arguments(bandwidth=40)
    replaced, designed = loop.replace("observer", slower), motor(observer=slower)
    assert replaced["supervisor"].observer.bandwidth == 40
    assert_array_equal(run(replaced, 2000)["plant.x"], run(designed, 2000)["plant.x"])


@pytest.mark.parametrize("measure", ["state", "output"])
def test_the_gains_in_use_keep_within_the_tuners_bounds(measure):
    loop = motor(measure=measure)
    tuner, theta0 = loop["tuner"], loop["tuner"].theta0
    free = run(loop)["supervisor.theta"][:, 0]
    assert np.abs(free[:, :3] - theta0).max() > 0.1
    assert free[:, 3].min() < 0.5

    box = tuner.with_arguments(modifications=BoxProjection(theta0 - 0.05, theta0 + 0.05), input_gain=(0.7, 2))
    theta = run(loop.replace("tuner", box))["supervisor.theta"][:, 0]
    assert np.abs(theta[:, :3] - theta0).max() <= 0.05 + 1e-12
    assert theta[:, 3].min() >= 0.7

    ball = tuner.with_arguments(modifications=BallProjection(0.05, theta0))
    theta = run(loop.replace("tuner", ball))["supervisor.theta"][:, 0]
    assert np.linalg.norm(theta[:, :3] - theta0, axis=1).max() <= 0.05 + 1e-12


def test_nothing_is_learnt_while_the_tuner_is_frozen():
    result = run(motor(tuner=lambda theta0: HighOrderTuner(theta0, modifications=Freeze(0, 5))))
    trust = result["supervisor.trust"][:, 0]
    assert not trust[result.t < 5].any()
    assert trust[result.t > 10].min() > 0.9


def test_each_input_has_a_trust_of_its_own():
    A, B = np.diag([-1.0, -2.0]), np.eye(2)
    model, plant = (StateSpace(A, B * gains, B, 0 * B) for gains in ([1, 1], [0.4, 1]))
    loop = adaptive_loop(model, Square([1, 1], period=8), dt=0.01, plant=plant, supervised=True)
    result = run(loop, 5000)
    assert_allclose(result["supervisor.trust"][-1], [1, 0], atol=0.02)
    assert result[Peak(Deviation(), start=25)] < run(with_fixed_gains(loop), 5000)[Peak(Deviation())] / 10


@pytest.mark.parametrize("plant", [MODEL, WEAK, STRONG], ids=["exact", "weak", "strong"])
@pytest.mark.parametrize("measure", ["state", "output"])
def test_a_delay_does_not_make_it_creep_in_twenty_minutes(plant, measure):
    loop = motor(plant, measure=measure).insert("late", Delay(3), on="plant.u")
    assert late_error(loop, 600_000) < 1.1 * late_error(with_fixed_gains(loop), 600_000)


@pytest.mark.parametrize("sensor", [Sensor(noise=0.01), Sensor(quantum=0.1)], ids=["noise", "encoder"])
def test_it_does_not_burst_at_rest(sensor):
    loop = motor(MODEL, Step(1), measure="output", sensor=sensor)
    peak = Peak(Deviation(0), start=5)
    own, fixed = (
        simulate(each, 600_000, engine="compiled", record=peak)[peak]
        for each in (loop, with_fixed_gains(loop))
    )
    assert own < 1.5 * fixed


def test_it_adds_only_the_supervisor_and_a_bias():
    plain, supervised = motor(supervised=False), motor()
    assert list(supervised) == [*plain, "supervisor"]
    assert [type(each) for each in supervised["regressor"].basis] == [Bias]
    assert len(motor(basis=Bias())["regressor"].basis) == 1


@pytest.mark.parametrize("options", [{}, {"feedforward": True, "hidden": HiddenLayer(3), "integral": True}])
def test_a_finished_loop_can_be_supervised_afterwards(options):
    loop = with_supervisor(motor(supervised=False, **options))
    assert with_supervisor(loop) is loop
    assert str(loop) == str(motor(**options))
    assert_array_equal(run(loop, 2000)["plant.x"], run(motor(**options), 2000)["plant.x"])


def test_only_an_unsupervised_loop_that_adapts_says_that_it_may_drift():
    (line,) = [line for line in str(motor(supervised=False)).splitlines() if "drift" in line]
    assert "supervised=True" in line
    assert "drift" not in str(motor())
    assert "drift" not in str(motor(supervised=False, tuner=FixedGains))


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: motor(smoothing=None), ValueError, "needs a tuner with smoothing, found none"),
        (lambda: motor(smoothing=0), ValueError, "needs a tuner with smoothing, found none"),
        (lambda: motor(input_gain=None), ValueError, "needs a tuner with input_gain, found none"),
        (lambda: motor(smoothing=1e-4), ValueError, "needs smoothing of at least dt = 0.002 s"),
        (lambda: motor(supervised="yes"), TypeError, "supervised must be True or False, found 'yes'"),
        (lambda: with_supervisor(catalog.short_period()), ValueError, "needs a tuner with scale and smooth"),
        (lambda: with_supervisor(motor(supervised=False).remove("filter")), ValueError, "with no 'filter'"),
    ],
)
def test_what_cannot_be_supervised_is_refused(build, error, message):
    with pytest.raises(error, match=message):
        build()
