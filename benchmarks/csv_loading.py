"""Command files: time beside np.loadtxt, which takes only the cleanest form, and peak memory.

Usage: csv_loading.py [MB], the size of the files whose memory is measured, 98 by default. It needs Linux.
"""

import multiprocessing
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import best_times

from hotloop.blocks import Samples

SHORT_ROWS = {  # the heading, and the row for a step
    "one digit a row": ("r", "1"),
    "one column of decimals": ("r", "0.125"),
    "eight digits a row": ("a,b,c,d,e,f,g,h", "1,0,1,0,1,0,1,0"),
    "time and eight digits": ("t,a,b,c,d,e,f,g,h", "{},1,0,1,0,1,0,1,0"),
    "no heading, time and a digit": ("", "{};1"),
}


def compare_times(folder: str) -> None:
    clean, german, t = Path(folder, "clean.csv"), Path(folder, "german.csv"), np.arange(10**6) * 0.01
    np.savetxt(clean, np.c_[t, np.sin(t)], fmt="%.9g", delimiter=",", header="t,r", comments="")
    german.write_text(clean.read_text().replace(",", ";").replace(".", ","), encoding="utf-16")
    contenders = {
        "np.loadtxt": lambda: np.loadtxt(clean, delimiter=",", skiprows=1),
        "from_csv": lambda: Samples.from_csv(clean, 0.01),
        "from_csv, UTF-16 with decimal commas": lambda: Samples.from_csv(german, 0.01),
    }
    times = best_times(contenders, rounds=2)
    for name, seconds in times.items():
        print(f"{name:38}{seconds:5.2f} s {seconds / times['np.loadtxt']:5.1f} ×")


def resident(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def peak_of_loading(path: Path, steps: int) -> float:
    Path("/proc/self/clear_refs").write_text("5")  # forgets this process's peak so far
    before = resident("VmRSS")
    assert len(Samples.from_csv(path, 1).values) == steps
    return (resident("VmHWM") - before) / path.stat().st_size


def measure_memory(path: Path, size: float) -> None:
    for name, (heading, row) in SHORT_ROWS.items():
        with path.open("w") as file:
            file.write(f"{heading}\n")
            step = 0
            while file.tell() < size:
                file.write("".join(f"{row.format(step + i)}\n" for i in range(1000)))
                step += 1000
        with multiprocessing.get_context("fork").Pool(1) as fresh:  # or it would reuse freed memory
            print(f"{name:38}{fresh.apply(peak_of_loading, (path, step)):5.1f} × the file", flush=True)


with tempfile.TemporaryDirectory() as scratch:
    measure_memory(Path(scratch, "short.csv"), float(sys.argv[1] if sys.argv[1:] else 98) * 1e6)
    compare_times(scratch)
