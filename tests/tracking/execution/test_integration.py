"""Sums of sub-integrations through which the pulse drifts."""

import numpy as np
import pytest
import xarray as xr

import pulsemorph as pm
from benchmarks.validation.generator import Instrument, observe, pulse
from pulsemorph.io.folded.writing import write_archive

pytestmark = pytest.mark.filterwarnings("ignore:.*The pulse drifts")
OPTIONS = {"scattering": False, "components": 1}


@pytest.fixture(scope="module")
def drifting(tmp_path_factory):
    """Twenty-four sub-integrations of S/N 7, over which the pulse moves by 24 widths."""
    rng, instrument = np.random.default_rng(0), Instrument(8, 128, 1 / 256, folded=True, dm=20.0)
    clean = (pulse(instrument, 20.0, 0.0, 0.1 + 0.006 * i, 0.006) for i in range(24))
    rows = xr.concat([instrument.label(observe(each, 7, rng)) for each in clean], "subint")
    rows = rows.assign_coords(mjd=("subint", 59000.5 + np.arange(24) * 10 / 86400), duration=10.0)
    write_archive(rows, path := tmp_path_factory.mktemp("drift") / "drift.ar")
    return path


def test_a_sum_of_the_whole_file_is_the_plain_file(drifting):
    plain, whole = (pm.track(drifting, integration=each, **OPTIONS) for each in (None, 1e4))
    assert abs(plain.snr.item() - 7 * 24**0.5) < 3.5
    assert whole.snr.item() == pytest.approx(plain.snr.item(), rel=0.01)
    assert abs(whole.dm - plain.dm) < 0.1 * plain.dm_err


@pytest.mark.parametrize("integration", [80, "auto"])
def test_each_sum_is_aligned(drifting, integration):
    track = pm.track(drifting, integration=integration, **OPTIONS)
    assert track.sizes["epoch"] >= 3
    assert (track.snr > 0.8 * 7 * np.sqrt(track.duration / 10)).all()
    assert (abs(track.dm - 20) < 4 * track.dm_total_err).all()


@pytest.mark.slow
def test_a_real_drifting_pulse(shared):
    track = pm.track(shared / "data/cases/J1327-6222_iar.ar", integration="auto")
    assert np.linalg.norm(track.snr) > 21
    assert (abs(track.dm - 318.8) < 3 * track.dm_total_err).all()
