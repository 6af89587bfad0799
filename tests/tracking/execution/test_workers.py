"""Workers that die, or that start in another folder."""

import os
import signal
from functools import partial

import pytest

import pulsemorph as pm
from pulsemorph.fitting.options import Options
from pulsemorph.io.preparing import Masking
from pulsemorph.tracking.execution.processes import local_processes
from pulsemorph.tracking.execution.sources import Epoch, groups_of, list_epochs
from pulsemorph.tracking.execution.tasks import Failure, collect
from pulsemorph.tracking.settings import Settings


def deadly(mark, group):
    """Epoch 5 always kills its worker, and epoch 20 does so once."""
    if group.index == 20 and not mark.exists():
        mark.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    if group.index == 5:
        os.kill(os.getpid(), signal.SIGKILL)
    return group.index


@pytest.mark.slow
def test_only_the_epoch_that_kills_its_worker_fails(tmp_path):
    groups = groups_of([Epoch(index, f"{index}.ar") for index in range(40)])
    with local_processes(1):
        values = collect(partial(deadly, tmp_path / "mark"), groups, 4148.808)
    failed = values.pop(5)
    assert isinstance(failed, Failure) and "worker was killed" in failed.why
    assert values == [index for index in range(40) if index != 5]


def test_relative_paths_hold_in_another_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pm.simulate(nchan=8, nbin=64, period=0.5).to_netcdf("pulse.nc")
    settings = Settings(Options(), Masking(), {}, 4148.808)
    (epoch,) = list_epochs("pulse.nc", False, settings)
    before = epoch.name, epoch.fingerprint(settings)
    monkeypatch.chdir(tmp_path.parent)
    assert epoch.load(settings).shape == (8, 64) and epoch.file == "pulse.nc"
    assert (epoch.name, epoch.fingerprint(settings)) == before
