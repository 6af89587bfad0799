"""`pulsemorph fit` on stand-ins for CHIME/FRB's Catalog 2, of 16384 channels and 40 samples.

They are hard links to a few files, each with a burst of DM 500.2 and 3 Jy ms.
"""

import os
import subprocess
import sys
import time

import pandas as pd

from benchmarks.measure import ROOT, peak_memory
from tests.io.makers import catalog2

FEW, MANY, DISTINCT = 100, 1000, 10


def fitted(folder, count):
    """The table, the seconds by the clock and of CPU, and the peak MB over all processes."""
    files = folder / str(count)
    files.mkdir()
    for index in range(count):
        (files / f"{index:04d}.h5").hardlink_to(folder / f"{index % DISTINCT}.h5")
    command = [sys.executable, "-m", "pulsemorph", "fit", files, "-o", files / "results"]
    began, before = time.perf_counter(), os.times()
    memory = peak_memory(lambda: subprocess.run(command, cwd=ROOT, capture_output=True, check=True))
    seconds, cpu = time.perf_counter() - began, sum(os.times()[2:4]) - sum(before[2:4])
    return pd.read_csv(files / "results/fits.csv"), seconds, cpu, memory


def run(folder):
    for seed in range(DISTINCT):
        catalog2(folder / f"{seed}.h5", 16384, seed=seed, snr=20 + 5 * seed)
    few = fitted(folder, FEW)[-1]
    table, seconds, cpu, many = fitted(folder, MANY)
    right = int(((table.dm - 500.2).abs() < 3 * table.dm_total_err).sum())
    yield f"{MANY} bursts, DM within three errors", str(right), "≥ 900", right >= 900
    rate = f"{60 * MANY / seconds:.0f} a minute; {cpu / MANY:.2f} s of CPU each"
    yield f"{MANY} bursts, by `pulsemorph fit`", rate, "", None
    growth = many / few - 1
    text = f"{growth:+.0%} ({few:.0f} MB to {many:.0f} MB)"
    yield f"{MANY} bursts against {FEW}, memory", text, "≤ +20%", growth <= 0.2
