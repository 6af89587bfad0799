"""Whole tracks of 1024 × 256 archives: reading, cleaning, learning the shape and saving."""

import time
from pathlib import Path

import pulsemorph as pm
from benchmarks import baseline
from benchmarks.measure import in_new_process, peak_memory
from pulsemorph.cli._scheduling import scheduler
from pulsemorph.tracking.campaign import simulate_campaign


def track(folder, stride, shape="auto"):
    """Seconds and peak MB over all processes, with the command line's scheduler."""
    paths = sorted(Path(folder).glob("*.ar"))[::stride]

    def call():
        with scheduler("auto", None, len(paths)):
            pm.track(paths, f"{folder}/pulsar.par", shape=shape, output=f"{folder}/{shape}{stride}")

    began = time.perf_counter()
    memory = peak_memory(call)
    return time.perf_counter() - began, memory


def run(folder):
    simulate_campaign(folder / "campaign", 1000)
    few, many = (in_new_process("tracking", "track", str(folder / "campaign"), n) for n in (10, 1))
    rate = 1000 / many[0]
    ratio = rate * baseline.folded_seconds()
    yield (
        "track of 1000 epochs, epochs per second",
        f"{ratio:.0f} × ({rate:.1f} a second)",
        "≥ 100 ×",
        ratio >= 100,
    )
    text = f"{many[0] / few[0]:.1f} × ({few[0]:.1f} s to {many[0]:.1f} s)"
    yield "track time, 100 to 1000 epochs", text, "≤ 10 ×", many[0] <= 10 * few[0]
    templates = (
        in_new_process("tracking", "track", str(folder / "campaign"), n, "template")
        for n in (10, 1)
    )
    for name, (small, large) in ("", (few, many)), (" with a template", templates):
        growth = large[1] / small[1] - 1
        yield (
            f"track memory{name}, 100 to 1000 epochs",
            f"{growth:+.0%} ({small[1]:.0f} MB to {large[1]:.0f} MB)",
            "< 20%",
            growth < 0.2,
        )
