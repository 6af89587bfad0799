"""What a new process pays before its first result."""

import os
import subprocess
import sys
import time

from benchmarks.measure import ROOT, fastest, in_new_process


def first_and_second_fit():
    import numpy as np

    import pulsemorph as pm

    time_axis = np.arange(162) * 1e-3
    pulse = np.exp(-0.5 * ((time_axis - 0.05) / 3e-3) ** 2)
    values = pulse + np.random.default_rng(0).normal(size=(128, 162))
    da = pm.from_array(values, freq=np.linspace(400, 800, 128), time=time_axis)
    times = []
    for _ in range(2):
        began = time.perf_counter()
        da.fitburst.fit()
        times.append(time.perf_counter() - began)
    return times


def commands(folder):
    # Not above, where they would load the kernel ahead of its timing.
    from benchmarks import campaigns
    from pulsemorph.tracking.campaign import simulate_campaign

    campaigns.write_campaign(folder, 1)
    simple = simulate_campaign(folder / "simple", 1)[0][0]

    def command(*words):
        line = [sys.executable, "-m", "pulsemorph", *words]
        return lambda: subprocess.run(line, cwd=ROOT, check=True, capture_output=True)

    for pulse, path in ("two Gaussians", simple), ("a real shape", folder / "0000.ar"):
        fit, info = fastest(command("fit", path, "-o", folder), command("info", path), repeats=3)
        case = f"`pulsemorph fit` of {pulse}, with its figure, against `info`"
        yield (
            case,
            f"{fit / info:.1f} × ({fit:.1f} s against {info:.1f} s)",
            "≤ 3.5 ×",
            fit <= 3.5 * info,
        )


def run(folder):
    def importing(name):
        return lambda: subprocess.run([sys.executable, "-c", f"import {name}"], check=True)

    ours, xarray = fastest(importing("pulsemorph"), importing("xarray"), repeats=20)
    yield (
        "`import pulsemorph` against `import xarray`",
        f"{ours / xarray:.2f} ×",
        "≤ 1.3 ×",
        ours / xarray <= 1.3,
    )
    yield from commands(folder)
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    first, _ = in_new_process("startup", "first_and_second_fit", env=env)
    yield "first fit ever, compilation included", f"{first:.1f} s", "≤ 20 s", first <= 20
    first, warm = in_new_process("startup", "first_and_second_fit", env=env)
    yield (
        "extra cost of a new process's first fit",
        f"{first - warm:.2f} s",
        "< 2 s",
        first - warm < 2,
    )
