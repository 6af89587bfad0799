"""Connected phases, and sums of sub-integrations."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import pulsemorph as pm
from benchmarks.validation import eclipses
from pulsemorph.errors import ParameterError, PulsemorphWarning
from pulsemorph.io.folded.writing import write_archive
from pulsemorph.tracking.results.revisit import revisit

QUIET = replace(eclipses.SUBINTS, epochs=24, step=1 / 144, tail=0, half_duration=0)


def test_the_whole_delay_measures_dm_more_precisely(eclipsed):
    observation, free = eclipsed
    tied = observation.track(scattering=False, clean=False, shape=free, phase="connected")
    assert tied.phase_connected.equals(free.status == "ok")
    assert (free.dm_err / tied.dm_err).median() > 2
    misses = (tied.dm - observation.dm).dropna("epoch")
    assert abs((misses - misses.median()) / tied.dm_err).max() < 3.5
    index = int(tied.dm.argmax("epoch"))
    again = revisit(tied, index, observation.spectra)[1]
    assert abs(again.dm - tied.dm[index]) < 0.2 * tied.dm_err[index]


def test_an_ephemeris_that_does_not_hold_is_not_used(eclipsed):
    observation = eclipses.observe(replace(QUIET, wander=0.01), 1)
    with pytest.warns(PulsemorphWarning, match="ephemeris does not hold"):
        track = observation.track(scattering=False, shape=eclipsed[1], phase="connected")
    assert not track.phase_connected.any() and track.dm.notnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phase": "locked"}, "phase must be"),
        ({"phase": "connected", "shape": "free"}, "shared shape"),
        ({"phase": "connected", "fix": {"dm": 20}}, "fix dm"),
        ({"integration": -1}, "positive number"),
    ],
)
def test_bad_arguments_are_named(eclipsed, options, message):
    with pytest.raises(ParameterError, match=message):
        pm.track(eclipsed[0].spectra, **options)


@pytest.fixture(scope="module")
def faint(tmp_path_factory):
    """An archive of 13 sub-integrations of 10 s, each of S/N 8."""
    pulse = {"nchan": 8, "nbin": 64, "period": 0.5, "dm": 20, "burst_width": 0.01, "snr": 8}
    rows = xr.concat([pm.simulate(**pulse, seed=seed) for seed in range(13)], "subint")
    dates = 59000.5 + np.arange(13) * 10 / 86400
    rows = rows.assign_coords(mjd=("subint", dates), duration=10.0)
    write_archive(rows, path := tmp_path_factory.mktemp("faint") / "faint.ar")
    return path, rows


def test_sub_integrations_are_summed_alike_in_files_and_arrays(faint):
    options = {"integration": 40, "scattering": False, "shape": "gaussian", "components": 1}
    track, of_array = (pm.track(source, **options) for source in faint)
    assert track.subint.values.tolist() == [0, 4, 8]
    assert track.duration.values.tolist() == [40, 40, 50]
    np.testing.assert_allclose((track.mjd - 59000.5) * 86400, [15, 55, 100], atol=0.26)
    assert (abs(track.snr - 8 * np.sqrt([4, 4, 5])) < 3.5).all()
    assert (abs(track.dm - of_array.dm) < 0.3 * track.dm_err).all()
    # The date moves by whole turns, so that every TOA stays on the pulsar's clock.
    seconds = (track.toa_mjd - 59000.5) * 86400 - 4148.808 * 20 * (track.toa_freq**-2 - 600.0**-2)
    assert (abs(seconds % 0.5 - 0.3 * 63 / 128 - 0.5 / 128) < 0.005).all()
    assert abs(revisit(track, 2)[1].dm - track.dm[2]) < 0.1 * track.dm_err[2]


def test_auto_sums_to_a_usable_snr(faint):
    track = pm.track(faint[0], integration="auto", scattering=False, components=1)
    assert 12 < track.snr.median() < 22 and "summed to" in track.fitburst.summary()
