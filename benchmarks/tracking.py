"""Whole tracks: reading, cleaning, learning the shape, searching, fitting and saving."""

import subprocess
import sys
import time
from pathlib import Path

import dask

import pulsemorph as pm
from benchmarks import baseline, campaigns
from benchmarks.measure import ROOT, in_new_process, peak_memory
from pulsemorph.tracking.campaign import simulate_campaign

EPOCHS = 1000


def seconds_of(call):
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def timed(call):
    """Seconds, and the peak MB over all processes."""
    began = time.perf_counter()
    memory = peak_memory(call)
    return time.perf_counter() - began, memory


def track(folder, count, subints=False):
    paths = sorted(Path(folder).glob("*.ar"))[:count]
    return timed(lambda: pm.track(paths, subints=subints, output=f"{folder}/track{count}"))


def on_a_cluster(folder, workers):
    """On workers that have already made their imports."""
    from distributed import Client, LocalCluster

    paths = sorted(Path(folder).glob("*.ar"))
    cluster = LocalCluster(n_workers=workers, threads_per_worker=1, dashboard_address=None)
    with cluster, Client(cluster):
        pm.track(paths[:8])
        return seconds_of(lambda: pm.track(paths, output=f"{folder}/cluster{workers}"))


def against_the_peer(case, seconds, target):
    ratio = EPOCHS / seconds * baseline.template_seconds()
    text = f"{ratio:.0f} × ({seconds:.0f} s; the peer {baseline.template_seconds():.2f} s an epoch)"
    return case, text, f"≥ {target} ×", ratio >= target


def polarised(folder, epochs=100):
    """Processor time with and without `stokes`, on the same archives of four products."""
    paths, _ = simulate_campaign(folder, epochs, stokes=True)
    seconds = []
    with dask.config.set(scheduler="synchronous"):
        pm.track(paths[:3], stokes=True)
        for stokes in False, True:
            began = time.process_time()
            pm.track(paths, stokes=stokes)
            seconds.append(time.process_time() - began)
    ratio = seconds[1] / seconds[0]
    text = f"{ratio:.1f} × ({seconds[0]:.0f} s to {seconds[1]:.0f} s)"
    return f"{epochs} epochs with `stokes=True`, against total intensity", text, "≤ 4 ×", ratio <= 4


def run(folder):
    yield polarised(folder / "polarised")
    days, scans = folder / "days", folder / "scans"
    campaigns.write_campaign(days, EPOCHS)
    command = [sys.executable, "-m", "pulsemorph", "track", days, "-o", folder / "results"]
    seconds = seconds_of(lambda: subprocess.run(command, cwd=ROOT, capture_output=True, check=True))
    yield against_the_peer("1000 epochs, by `pulsemorph track`", seconds, 75)
    seconds, _ = in_new_process("tracking", "track", str(days), EPOCHS)
    yield against_the_peer("1000 epochs, by `pm.track`", seconds, 50)
    one, two = (in_new_process("tracking", "on_a_cluster", str(days), n) for n in (1, 2))
    text = f"{one / two:.2f} × ({one:.0f} s to {two:.0f} s)"
    yield "a `LocalCluster`, two workers against one", text, "≥ 1.8 ×", one >= 1.8 * two
    campaigns.write_scans(scans, 100)
    few, many = (in_new_process("tracking", "track", str(scans), n, True) for n in (10, 100))
    text = f"{many[0] / few[0]:.1f} × ({few[0]:.0f} s to {many[0]:.0f} s)"
    yield "10,000 sub-integrations against 1000, time", text, "≤ 11 ×", many[0] <= 11 * few[0]
    growth = many[1] / few[1] - 1
    text = f"{growth:+.0%} ({few[1]:.0f} MB to {many[1]:.0f} MB)"
    yield "10,000 sub-integrations against 1000, memory", text, "≤ +20%", growth <= 0.2
