"""Draws the gallery, and the README's picture. Run it from anywhere."""

from pathlib import Path

import numpy as np
from bdsim import blocks as stock
from scipy.signal import lti

from hotloop.blocks import (
    PID,
    Actuator,
    Constant,
    Gain,
    Select,
    Sensor,
    Step,
    Sum,
    TransferFunction,
    WhiteNoise,
)
from hotloop.diagrams import Diagram, Subsystem, adaptive_loop, catalog, draw


def feedback():
    loop = Diagram(dt=0.01)
    total = loop.add("step", Step()) >> loop.add("sum", stock.Sum("+-"))[0]
    output = total >> loop.add("gain", stock.Gain(2)) >> loop.add("integrator", stock.Integrator())
    output >> loop.add("scope", stock.Scope())
    output >> loop.add("transducer", stock.Gain(1)) >> total[1]
    return loop


def cascade():
    """A PID steers an aircraft's heading by way of its roll angle."""
    inner = catalog.wing_rock().remove("command")
    loop = Diagram(dt=0.01)
    roll = Subsystem(inner, inputs={"r": ["reference.r", "controller.r"]}, outputs={"x": "plant.x"})
    error = loop.add("course", Step(0.5)) >> loop.add("sum", Sum("+-"))[0]
    state = error >> loop.add("guidance", PID(1, 0.01, 0.2), every=10) >> loop.add("roll", roll)
    state >> loop.add("angle", Select(0)) >> loop.add("turn", TransferFunction([0.2], [1, 0])) >> error[1]
    return loop


def coupled():
    """Two aircraft, each of which disturbs the other as it rolls."""
    alone = catalog.wing_rock(disturbance=Constant(0)).remove("disturbance")
    aircraft = Subsystem(alone, inputs={"d": "plant.d"}, outputs={"x": "plant.x"})
    loop = Diagram(dt=0.01)
    leader, follower = loop.add("leader", aircraft), loop.add("follower", aircraft)
    leader >> loop.add("wake", Gain([[0.2, 0]])) >> follower
    follower >> loop.add("upwash", Gain([[0.05, 0]])) >> leader
    return loop


def fullest(**options):
    return adaptive_loop(
        lti([4], [1, 1, 0]),
        Step(),
        dt=0.01,
        bandwidth=3,
        measure="output",
        integral=True,
        basis=[np.tanh],
        actuator=Actuator(limit=5, rate=50, lag=0.02, delay=0.02),
        sensor=Sensor(noise=1e-4, quantum=1e-4),
        disturbance=WhiteNoise(0.01),
        **options,
    )


PICTURES = {
    "lateral": ("The standard loop: `catalog.lateral()`", catalog.lateral(), {}),
    "transport": ("The paper's aircraft, whose command enters the plant", catalog.transport(), {}),
    "short-period": ("Equations in the boxes", catalog.short_period(), {"equations": True}),
    "wing-rock": (
        "Sizes, a highlight and the dark theme",
        catalog.wing_rock(),
        {"sizes": True, "highlight": "tuner", "theme": "dark"},
    ),
    "hardware": (
        "A hedged actuator, a sensor and a disturbance",
        catalog.wing_rock(actuator=Actuator(5), sensor=Sensor(1e-3), disturbance=WhiteNoise()),
        {},
    ),
    "motor": ("Only the output is measured: `catalog.motor()`", catalog.motor(), {}),
    "fullest": ("The fullest loop of `adaptive_loop`", fullest(), {"equations": True}),
    "supervised": (
        "A supervised loop: `adaptive_loop(..., supervised=True)`",
        adaptive_loop(lti([4], [1, 1, 0]), Step(), dt=0.01, supervised=True),
        {},
    ),
    "cascade": (
        "A cascade",
        cascade(),
        {"symbols": {"turn.y": r"\psi", "course.r": r"\psi_c", "guidance.y": "r"}},
    ),
    "coupled": ("Two coupled loops", coupled(), {}),
    "textbook": (
        "A closed subsystem, labels and the textbook's arrow",
        catalog.lateral().group("adaptive law", ["filter", "tuner"]),
        {
            "depth": 0,
            "labels": {"plant": "aircraft", "reference": "reference model"},
            "adaptation_arrow": True,
        },
    ),
    "pinned": ("A pinned block", catalog.lateral(), {"positions": {"filter": (3, 2)}}),
    "unfinished": ("An unfinished loop", catalog.lateral().remove("filter"), {}),
    "feedback": ("Stock bdsim blocks", feedback(), {}),
}


def make(folder):
    (folder / "images").mkdir(exist_ok=True)
    parts = [
        "# Gallery",
        "[make_gallery.py](make_gallery.py) draws this page. [Drawing](drawing.md) has the options.",
    ]
    for name, (title, diagram, options) in PICTURES.items():
        draw(diagram, folder / f"images/{name}.svg", **options)
        written = ", ".join(f"{key}={value!r}" for key, value in options.items())
        parts.append(f"## {title}")
        if written:
            parts.append(f"`{written}`")
        parts.append(f"![{name}](images/{name}.svg)")
    (folder / "gallery.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    make(Path(__file__).parent)
