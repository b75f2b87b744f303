"""Model objects, written with the fields that MATLAB gives them."""

from dataclasses import replace

import control
import h5py
import numpy as np
import pytest
from matlab_values import cells, instance, matclass, matio, value
from numpy.testing import assert_allclose, assert_array_equal

from hotloop.blocks import Actuator, ContinuousPlant, Delay, Plant, ReferenceModel, Step
from hotloop.diagrams import Model, adaptive_loop, load_model, load_result, simulate
from hotloop.diagrams.files import models

A, B, C = np.array([[0.0, 1], [-4, -2]]), np.array([[0.0], [3]]), np.array([[1.0, 0]])
EMPTY = np.zeros((0, 0))


def lti(kind, data, fields, unit=EMPTY, Ts=0, **delays):
    delays = {"Input": 0, "Output": 0} | delays
    return instance(kind, TimeUnit_=unit, Data_=instance(data, **fields, Delay=delays, Ts=Ts))


def ss(a=A, b=B, c=C, d=0, e=EMPTY, **options):
    return lti("ss", "ltipack.ssdata", {"a": a, "b": b, "c": c, "d": d, "e": e}, **options)


def tf(num, den, **options):
    return lti("tf", "ltipack.tfdata", {"num": cells(num), "den": cells(den)}, **options)


@pytest.fixture(params=["v7", "v7.3"])
def saved(request, tmp_path):
    def save(**variables):
        variables = {name: value(each) for name, each in variables.items()}
        matio.save_to_mat(str(tmp_path / "m.mat"), variables, version=request.param)
        return tmp_path / "m.mat"

    return save


def response(model, s=0.3 + 2j):
    return model.C @ np.linalg.solve(s * np.eye(len(model.A)) - model.A, model.B) + model.D


def test_each_kind_has_its_own_response(saved):
    parameters = {
        name: instance("param.Continuous", Value_=each)
        for name, each in zip("ABCD", (A, B, C, 0), strict=True)
    }
    num, den = [[[0, 1], [2, 1]], [[0, 0], [0, 1, 4]]], [[[1, 2], [4, 3]], [[0, 1], [1, 2, 5]]]
    roots = {"z": cells([[[-1]]]), "p": cells([[np.array([[-1 + 2j], [-1 - 2j]])]]), "k": 4}
    path = saved(
        plain=ss(d=2),
        descriptor=ss(e=np.diag([2.0, 4])),
        identified=lti("idss", "idpack.ssdata", {"Structure": instance("pmodel.ss", **parameters)}, Ts=0.5),
        fraction=tf(num, den),
        factored=lti("zpk", "ltipack.zpkdata", roots),
        rig={"pitch": ss(b=2 * B)},
        several=cells([[ss(), ss(b=3 * B)]]),
    )
    for name, peer in {
        "plain": control.ss(A, B, C, 2),
        "descriptor": control.ss(A / [[2], [4]], B / 4, C, 0),
        "identified": control.ss(A, B, C, 0, 0.5),
        "fraction": control.tf(num, den),
        "factored": control.zpk([-1], [-1 + 2j, -1 - 2j], 4),
        "rig.pitch": control.ss(A, 2 * B, C, 0),
        "several{2}": control.ss(A, 3 * B, C, 0),
    }.items():
        model = load_model(path, system=name)
        assert_allclose(response(model), peer(0.3 + 2j, squeeze=False), atol=1e-12)
        assert (model.dt, model.delay) == (peer.dt, None)
    with pytest.raises(ValueError, match="could be") as error:
        load_model(path)
    assert all(name in str(error.value) for name in ("plain", "identified", "fraction", "system="))


def test_time_comes_in_seconds(saved):
    model = load_model(saved(G=ss(unit="minutes", Input=0.5, Output=0.25)))
    assert_allclose(response(model, 0.1j), control.ss(A, B, C, 0)(6j))
    assert model.delay.tolist() == [45]
    model = load_model(saved(G=tf([[[0, 1]]], [[[1, -0.5]]], unit="milliseconds", Ts=20, IO=3)))
    assert_allclose([model.A.item(), model.dt, *model.delay], [0.5, 0.02, 0.06])
    assert load_model(saved(G=ss(Ts=-1))).dt is True
    assert load_model(saved(G=ss(Ts=-1, Input=2)), dt=0.5).delay.tolist() == [1]
    apart = tf([[[1], [0]], [[0], [1]]], [[[1, 1], [1]], [[1], [1, 2]]], IO=[[1, 0], [0, 2]])
    assert load_model(saved(G=apart)).delay.tolist() == [1, 2]
    fields = {"A": A, "B": B, "Ts": 0, "InputDelay": 2, "TimeUnit": "hours"}
    with pytest.warns(UserWarning, match="time unit is 3600 s, so the model is converted"):
        assert load_model(saved(model=fields)).delay.tolist() == [7200]


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (ss(Internal=0.1), {}, "internal delays.*pade"),
        (ss(c=np.eye(2), Output=[[0], [1]]), {}, "the same to every output"),
        (ss(e=np.diag([1.0, 0])), {}, "singular"),
        (ss(unit="months"), {}, "found 'months'"),
        (ss(Ts=-1, Input=2), {}, "pass dt="),
        (ss(Ts=0.1), {"dt": 0}, "its own sample time"),
        (ss(), {"index": 1}, "is one model"),
        (tf([[[1, 0, 0]]], [[[0, 1, 1]]]), {}, "must be proper"),
        (tf([[[2]]], [[[1]]]), {}, "plain gain"),
        (instance("idgrey", Kp=1), {}, r"save ss\(G\) instead"),
        (instance("ss", Version_=1), {}, "has no A"),
    ],
)
def test_what_cannot_be_applied_is_refused(saved, system, options, message):
    with pytest.raises(ValueError, match=f"m.mat: .*{message}"):
        load_model(saved(G=system), **options)


def parameters(kind, **values):
    fields = {
        name: each if isinstance(each, str) else instance("param.Continuous", Value_=each)
        for name, each in values.items()
    }
    return instance(kind, **fields)


S = 0.3 + 2j


@pytest.mark.parametrize(
    ("form", "expected", "delay"),
    [
        ("P1", 2 / (1 + 5 * S), None),
        ("P2DZ", 2 * (1 - S) / (1 + 5 * S) / (1 + 3 * S), [0.5]),
        ("P0ID", 2 / S, [0.5]),
        ("P2U", 2 / (1 + 2 * 0.3 * 4 * S + (4 * S) ** 2), None),
        ("P3UI", 2 / (1 + 2 * 0.3 * 4 * S + (4 * S) ** 2) / (1 + 7 * S) / S, None),
    ],
)
def test_a_process_model_has_the_terms_of_its_type(saved, form, expected, delay):
    terms = {"Kp": 2, "Tp1": 5, "Tp2": 3, "Tp3": 7, "Tz": -1, "Tw": 4, "Zeta": 0.3, "Td": 0.5}
    oven = lti("idproc", "idpack.procdata", {"Structure": parameters("pmodel.process", Type=form, **terms)})
    oven.properties["OutputUnit_"] = cells([["°C"]])
    model = load_model(saved(oven=oven, C1=instance("pid", Kp=1)))
    assert_allclose(response(model), [[expected]])
    assert (model.dt, model.units) == (0, {"y": "°C"})
    assert_array_equal(model.delay, delay)


def test_an_identified_transfer_function_is_in_powers_of_one_over_z_if_it_is_discrete(saved):
    first = parameters("pmodel.tf", num=[0, 2], den=[1, -0.5, 0.06], ioDelay=3)
    second = parameters("pmodel.tf", num=[0, 1], den=[1, 0.2], ioDelay=0)
    fields = {"Structure": cells([[first, second]])}
    model = load_model(saved(G=lti("idtf", "idpack.tfdata", fields, Ts=0.1)))
    assert_allclose(response(model), [[2 / S / (1 - 0.5 / S + 0.06 / S**2), 1 / S / (1 + 0.2 / S)]])
    assert_allclose(model.delay, [0.3, 0])
    model = load_model(saved(G=lti("idtf", "idpack.tfdata", {"Structure": first})))
    assert_allclose(response(model), [[2 / (S**2 - 0.5 * S + 0.06)]])
    assert model.delay.tolist() == [3]


def test_offsets_become_trims(saved):
    def offset(dx0, **options):
        fields = {"a": A, "b": B, "c": C, "d": 0, "dx0": dx0, "x0": [[1], [2]], "u0": 40, "y0": 50}
        return load_model(saved(G=lti("ss", "ltipack.ssdata", fields, **options)))

    for model in offset([[0], [0]]), offset([[1], [2]], Ts=0.1):
        assert [each.tolist() for each in (model.u_trim, model.y_trim, model.x_trim)] == [[40], [50], [1, 2]]
    with pytest.warns(UserWarning, match="offsets of G .*isn't at rest") as caught:
        offset([[0], [0.5]])
    assert caught[0].filename == __file__
    zero = {"a": A, "b": B, "c": C, "d": 0, "x0": [[0], [0]], "u0": 0}
    assert load_model(saved(G=lti("ss", "ltipack.ssdata", zero))).u_trim is None


def test_models_are_found_at_any_depth(saved):
    def named(name, den):
        system = tf([[[2]]], [[den]])
        system.properties["Name_"] = value(name)
        return system

    def session(sensor):
        fixed = np.hstack([value({"Value": named("G", [1, 4])}), value({"Value": named("H", sensor)})])
        blocks = {"FixedBlocks": fixed, "TunedBlocks": {"Value": named("C", [1, 0])}}
        return saved(session=instance("app.Session", Data={"Architecture": blocks}))

    assert load_model(session([1])).A.tolist() == [[-4]]
    path = session([1, 9])
    with pytest.raises(ValueError, match=r"could be .*named 'G'.*named 'H'") as error:
        load_model(path)
    advised = str(error.value).rpartition("system=")[2].strip("'")
    assert [load_model(path, system=name).A.item() for name in (advised, "H", "C")] == [-4, -9, 0]
    path = saved(a1={"b1": {"c1": cells([[cells([[{"d1": {"A": A, "B": B, "Ts": 0.1}}]])]])}}, x=1)
    for options in {}, {"system": "a1"}, {"A": "a1.b1.c1{1}{1}.d1.A"}:
        model = load_model(path, **options)
        assert (model.A.tolist(), model.dt) == (A.tolist(), 0.1)


def test_a_modelica_linearisation(saved):
    whole = np.block([[A, B], [C, 0.5]])
    for options in {}, {"A": "ABCD"}:
        model = load_model(saved(ABCD=whole, nx=2), **options)
        assert_array_equal(np.block([[model.A, model.B], [model.C, model.D]]), whole)
        assert model.dt == 0
    assert_array_equal(load_model(saved(ABCD=whole, nx=2, A=2 * A, B=B)).A, 2 * A)
    with pytest.raises(ValueError, match="needs its number of states in nx"):
        load_model(saved(ABCD=whole, nx=3))


def test_an_array_of_objects(saved, monkeypatch):
    writer = matio.subsystem.MatSubsystem
    usual = writer.serialize_nested_props

    def serialize(self, each):  # mat-io reads an array of objects within an object, but can't write one
        is_array = isinstance(each, matclass.MatlabOpaqueArray)
        return self.set_object_metadata(each) if is_array else usual(self, each)

    monkeypatch.setattr(writer, "serialize_nested_props", serialize)
    data = cells([[ss(b=gain * B).properties["Data_"] for gain in (1, 2)]])
    path = saved(G=instance("ss", Data_=matclass.MatlabOpaqueArray(data, "ltipack.ssdata")))
    assert_array_equal(load_model(path, index=1).B, 2 * B)
    with pytest.raises(ValueError, match="say which with index="):
        load_model(path)


def test_a_struct_array(saved):
    path = saved(grid=np.hstack([value({"A": A, "B": gain * B}) for gain in (1, 2)]))
    assert_array_equal(load_model(path, system="grid(2)").B, 2 * B)


def test_a_sample_time_may_be_that_of_an_object(saved):
    for other in (ss(a=np.eye(2), Ts=0.01), ss()):
        with pytest.warns(UserWarning, match="Ts may be the sample time of other"):
            assert load_model(saved(A=A, B=B, Ts=0.01, other=other)).dt is None
    held = ss(a=control.c2d(control.ss(A, B, C, 0), 0.01).A, Ts=0.01)
    assert load_model(saved(A=A, B=B, Ts=0.01, held=held)).dt is None  # beyond doubt
    assert load_model(saved(A=A, B=B, Ts=0.01, same=ss(Ts=0.01))).dt == 0.01


def test_limits_hold_within_objects(saved, monkeypatch):
    monkeypatch.setattr(models, "MAX_BYTES", 10**6)
    with pytest.raises(ValueError, match="limit of 1 MB"):
        load_model(saved(G=ss(a=np.zeros((400, 400)))))


def test_an_object_is_never_read_from_another_file(tmp_path):
    matio.save_to_mat(str(path := tmp_path / "m.mat"), {"G": ss()}, version="v7.3")
    with h5py.File(path, "r+") as file:
        file["#refs#/link"] = h5py.ExternalLink("other.h5", "/")
    with pytest.raises(ValueError, match="kept in another file"):
        load_model(path)


def test_a_delay_reaches_the_loop_or_is_warned_of():
    model = Model(A, B, 0, C, delay=np.array([0.05]))
    with pytest.warns(UserWarning, match=r"left out.*Actuator\(delay=\[0.05\]\)") as caught:
        made = ReferenceModel.from_system(model, 0.01)
    assert [each.filename for each in caught] == [__file__]
    assert repr(made) == repr(ReferenceModel.from_system(replace(model, delay=None), 0.01))
    assert Plant.from_system(model, 0.01).delay == ContinuousPlant.from_system(model).delay == 0.05
    loop = adaptive_loop(model, Step(1), dt=0.01, actuator=Actuator(limit=9))
    by_hand = adaptive_loop(replace(model, delay=None), Step(1), dt=0.01, actuator=Actuator(9, delay=0.05))
    assert simulate(loop, 10) == simulate(by_hand, 10)
    for options, message in (
        ({"dt": 0.01, "actuator": Actuator(delay=0.01)}, "may or may not include"),
        ({"dt": 0.01, "actuator": Delay(2)}, "may or may not include"),
    ):
        with pytest.raises(ValueError, match=message):
            adaptive_loop(model, Step(1), **options)


@pytest.mark.usefixtures("blank_plots")
def test_the_command_line(hotloop, tmp_path):
    direct = ss(c=np.eye(2), d=[[0], [1]], Input=0.025)
    matio.save_to_mat(str(tmp_path / "m.mat"), {"G": direct, "H": ss(d=1)}, version="v7")
    assert "say which with --system 'G'" in hotloop("run", "m.mat").stderr
    assert "strictly proper" in hotloop("run", "m.mat", "--system", "H").stderr
    output = hotloop("run", "m.mat", "--system", "G", "--steps", 8, "--measure", "output").output
    assert "8 steps of 0.005 s" in output
    result = load_result("hotloop-out/m.npz")
    assert result["plant.y"].shape == (9, 1)
    assert np.flatnonzero(result["actuator.u_a"])[0] == np.flatnonzero(result["controller.u"])[0] + 5
    output = hotloop("run", "m.mat", "--system", "G", "--steps", 8, "--dt", 0.01).output
    assert "[0.025] s is the plant's" in " ".join(output.split())
