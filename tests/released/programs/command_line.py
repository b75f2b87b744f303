"""Use the command line as a build script would, by its exit statuses and the files that it writes."""

import runpy
from pathlib import Path

import numpy as np
from click.testing import CliRunner

from hotloop.diagrams import load_result
from hotloop.diagrams.cli import main


def hotloop(line):
    print(line.split()[0], CliRunner().invoke(main, line.split(), catch_exceptions=False).exit_code)


np.savez("servo.npz", A=[[0, 1], [0, -2]], B=[[0], [4]], C=[[1, 0]])
Path("profile.csv").write_text("pitch;ticks;roll\n9;1000;0,5\n9;1200;1,5\n9;1400;-1\n")
model = "servo.npz --continuous --dt 0.02 --bandwidth 4"
profile = "--command profile.csv --time ticks --columns roll --unit ms --start first --decimal ,"

hotloop("list")
hotloop(f"run {model} --measure output --tuner gd {profile} --out flown")
print(sorted(path.name for path in Path("flown").iterdir()))
(result,) = map(load_result, Path("flown").glob("*.npz"))
print(list(result), result.steps, *(f"{number:.6g}" for number in result["plant.x"][-1]))
hotloop("check transport --strict")
hotloop("check wing-rock --strict --steps 20")
hotloop("draw lateral -o loop.dot --label plant=aircraft")
print("aircraft" in Path("loop.dot").read_text(encoding="utf-8"))
hotloop(f"export-c {model} --name servo --precision float --rig --tunable tuner.gamma --u-trim 1 --out c")
print(sorted(path.name for path in Path("c").iterdir()))
hotloop("tune transport --range tuner.gamma 0.1 0.5 --steps 50 --metric peak -o tuned.py")
print(f"{runpy.run_path('tuned.py')['loop']['tuner'].gamma:.2g}")
