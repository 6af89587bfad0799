"""Resuming a track, and running on a cluster."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time

import dask.array
import numpy as np
import psutil
import pytest
import xarray as xr
from click.testing import CliRunner
from distributed import Client, LocalCluster

import pulsemorph as pm
from pulsemorph.cli.main import main
from pulsemorph.tracking.execution import passes as run
from pulsemorph.tracking.execution import tasks
from pulsemorph.tracking.execution.sources import Epoch, groups_of
from tests.pulses import assert_recovers, assert_same_fit, burst


def assert_same_table(table, expected):
    np.testing.assert_array_equal(table.status, expected.status)
    for name in "dm", "dm_err", "scattering_timescale", "toa_freq", "orbital_phase", "shape_width":
        np.testing.assert_allclose(table[name], expected[name], rtol=1e-9)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.mark.slow
def test_a_rerun_does_only_what_is_missing_or_changed(campaign, tmp_path, monkeypatch):
    paths = [shutil.copy(path, tmp_path) for path in campaign[0][2:8]]
    fitted, fit_group = [], run.fit_group
    monkeypatch.setattr(run, "fit_group", lambda *a: fitted.append(a[2].index) or fit_group(*a))

    def refitted(paths, **settings):
        fitted.clear()
        return pm.track(paths, output=tmp_path / "out", **settings), sorted(fitted)

    first, done = refitted(paths[:4])
    assert done == [0, 1, 2, 3]
    again, done = refitted(paths[:4])
    assert done == []
    xr.testing.assert_identical(again, first)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out/track.nc"), first)
    longer, done = refitted(paths)
    assert done == [4, 5]
    xr.testing.assert_identical(longer.shape_width, first.shape_width)
    assert longer.taught_shape.values.tolist() == [*first.taught_shape.values, False, False]
    shutil.copy(campaign[0][10], paths[5])
    assert refitted(paths)[1] == [5]
    # A file that taught the shape has changed, and then gone.
    teacher = int(first.source_index[first.taught_shape][0])
    shutil.copy(campaign[0][11], paths[teacher])
    assert len(refitted(paths)[1]) == 6
    assert len(refitted(paths[:teacher] + paths[teacher + 1 :])[1]) == 5
    assert len(refitted(paths)[1]) == 1
    assert refitted(paths, par=campaign[1])[1] == []
    assert len(refitted(paths, mask=(400, 420))[1]) == 6
    for record in (tmp_path / "out/epochs").iterdir():
        record.write_text("{")
    assert len(refitted(paths, mask=(400, 420))[1]) == 6


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_table(campaign, tracked, tmp_path):
    command = [sys.executable, "-m", "pulsemorph", "track", *campaign[0], "--par", campaign[1]]
    command += ["-o", tmp_path, "--scheduler", "processes", "--workers", "1"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: len(list(tmp_path.glob("epochs/[!.]*.json"))) > 3)
        workers = psutil.Process(process.pid).children()
        process.kill()
    assert not (tmp_path / "track.nc").exists()
    wait_for(lambda: not any(w.is_running() and w.status() != "zombie" for w in workers))
    assert_same_table(pm.track(*campaign, output=tmp_path), tracked)


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


def kill_a_worker_after(client, count):
    """Start a thread that sends SIGKILL to a worker once the cluster has done this many tasks."""
    scheduler, pids = client.cluster.scheduler, list(client.run(os.getpid).values())

    def done():
        return sum(
            prefix.state_counts.get("memory", 0)
            for prefix in list(scheduler.task_prefixes.values())
        )

    def kill(start=done()):  # noqa: B008
        wait_for(lambda: done() >= start + count)
        os.kill(pids[0], signal.SIGKILL)

    thread = threading.Thread(target=kill)
    thread.start()
    return thread


@pytest.mark.slow
@pytest.mark.parametrize("kill", [False, True])
def test_a_cluster_gives_the_serial_track(campaign, tracked, client, kill):
    killer = kill_a_worker_after(client, 32) if kill else None
    assert_same_table(pm.track(*campaign), tracked)
    if killer:
        assert not killer.is_alive()
    else:
        assert pm.track(pm.open_spectra(campaign[0][2:5])).dm.notnull().all()


@pytest.mark.slow
def test_a_file_that_brings_down_its_task_does_not_take_its_batch_with_it(client):
    def unguarded(scan, *arrays):
        return tasks._Outcome(scan.index, 1 / (scan.index - 5))

    scans, outcomes = groups_of([Epoch(index, f"{index}.ar") for index in range(130)]), []
    tasks._on_cluster(client, unguarded, scans, outcomes.append)
    assert sorted(each.index for each in outcomes) == list(range(130))
    assert [each.index for each in outcomes if isinstance(each.value, tasks.Failure)] == [5]


@pytest.fixture(scope="module")
def serial():
    da = burst(nchan=256)
    return da, da.fitburst.fit()


@pytest.mark.parametrize("kill", [False, True])
def test_a_cluster_gives_the_serial_fit(serial, client, kill):
    killer = kill_a_worker_after(client, 20) if kill else None
    assert_same_fit(serial[0].chunk(freq=64).fitburst.fit(), serial[1])
    assert not (killer and killer.is_alive())


@pytest.mark.slow
def test_an_array_larger_than_the_workers_memory_fits():
    time, freq = np.arange(2048) * 1e-4, np.linspace(400, 800, 2**18)
    noise = dask.array.random.default_rng(0).standard_normal(
        (freq.size, time.size), chunks=(1024, -1)
    )
    pulse = 0.02 * np.exp(-0.5 * ((time - 0.05) / 1e-3) ** 2)
    da = pm.from_array(noise + pulse, freq=freq, time=time)
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "900 MB"}
    assert da.size * 4 > 2 * 900e6
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        fit = da.fitburst.fit(components=1, scattering=False, spectrum="rpl")
    assert_recovers(fit, {"dm": 0, "arrival_time": 0.05, "burst_width": 1e-3})


@pytest.mark.slow
def test_the_command_joins_a_cluster(campaign, cluster, tmp_path):
    before = cluster.scheduler.n_tasks
    arguments = [*campaign[0][2:5], "-o", tmp_path, "--scheduler", cluster.scheduler_address]
    outcome = CliRunner().invoke(main, ["track", *map(str, arguments)])
    assert outcome.output.splitlines()[-1].startswith("3 ok")
    assert cluster.scheduler.n_tasks >= before + 3


@pytest.mark.slow
def test_a_long_track_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import dask, pulsemorph as pm\n"
        "print('started')\n"
        "dask.config.set(num_workers=2)\n"
        "pulse = dict(nchan=8, nbin=64, period=0.5, dm=20)\n"
        "spectra = [pm.simulate(seed=seed, **pulse) for seed in range(100)]\n"
        "track = pm.track(spectra, shape=pm.track(spectra[:3]))\n"
        "print(int((track.status == 'ok').sum()), 'loky' in __import__('sys').modules)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["started", "100", "True"]
