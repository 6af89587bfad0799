"""Bands that touch, and bands that were observed at once."""

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import pulsemorph as pm
from benchmarks.validation import bands
from pulsemorph.cli.main import main
from pulsemorph.io.folded.writing import write_archive
from pulsemorph.model.shapes.template import Template
from pulsemorph.tracking.epochs.duplicates import find_duplicates
from pulsemorph.tracking.epochs.joining import simultaneous
from pulsemorph.tracking.results.revisit import revisit


def test_each_band_of_a_template_keeps_to_its_own_nodes():
    parts = [
        Template(np.linspace(low, low + 90, 9), np.full((9, 3), value), np.full(9, tau))
        for low, value, tau in ((305, 1 + 0j, 0.0), (405, 2j, 1e-3))
    ]
    template = Template.from_dict(Template.join(parts, [400]).to_dict())
    freq = np.array([300, 390, 399, 401, 410, 500.0])
    np.testing.assert_allclose(template.observed(freq)[:, 1], [1, 1, 1, 2j, 2j, 2j], atol=1e-12)
    np.testing.assert_allclose(template.tau_at(freq), [0, 0, 0, 1e-3, 1e-3, 1e-3])


def test_only_a_spectrum_in_the_same_band_is_a_duplicate():
    signatures = [
        {"date": 59000.0, "band": band, "checksum": str(band), "sketch": [0.6, 0.8]}
        for band in ([300, 399], [401, 500], [310, 390])
    ]
    assert find_duplicates(signatures) == {2: 0}


@pytest.mark.slow
def test_adjacent_bands_have_true_errors():
    assert 0.7 < np.std([bands.adjacent_bands(seed) for seed in range(2)]) < 1.3


@pytest.mark.slow
def test_eight_real_bands_give_one_dm(shared):
    pulls, _ = bands.real_bands("J0711-6830")
    assert (np.abs(pulls) < 4).all()


@pytest.mark.slow
def test_a_pulse_that_teaches_no_template_is_still_tracked(shared):
    track = pm.track(shared / "data/cases/J1453-6413_iar.nc")
    assert track.status.item() == "ok" and track.snr > 22
    assert abs(track.dm - 71.3) < 3 * track.dm_total_err


def test_only_other_bands_of_one_telescope_and_time_are_joined():
    low, high, later, later_high = bands.observed_at_once(0, 2)[0]
    elsewhere = later_high.assign_attrs(telescope="GBT")
    assert simultaneous([high, later, None, low, elsewhere, later]) == [[1], [2], [3, 0], [4], [5]]


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["auto", "template"])
def test_joined_bands_measure_dm_better(tmp_path, shape):
    spectra, dms = bands.observed_at_once(1, 5)
    for number, da in enumerate(spectra[:-1]):
        da.to_netcdf(tmp_path / f"{number}.nc")
    files = sorted(tmp_path.iterdir())
    track = pm.track(files, join_bands=True, shape=shape, scattering=False, exclude="7.nc")
    assert track.joined_files.values.tolist() == [*map(str, files[1::2]), ""]
    assert track.status.values.tolist() == [*["ok"] * 3, "left out: excluded by request", "ok"]
    assert (abs(track.dm - dms) < 4 * track.dm_total_err)[[0, 1, 2, 4]].all()
    assert track.dm_err[:3].max() < 0.5 * track.dm_err[4]
    assert track.residuals_are_noise[:3].all()
    assert abs(revisit(track, 1)[1].dm - track.dm[1]) < 0.1 * track.dm_err[1]


@pytest.mark.slow
def test_the_command_joins_sub_integrations(tmp_path):
    spectra, dms = bands.observed_at_once(2, 3)
    for name, rows in ("low.ar", spectra[::2]), ("high.ar", spectra[1::2]):
        write_archive(xr.concat(rows, "subint", coords=["mjd"], compat="equals"), tmp_path / name)
    arguments = [*tmp_path.iterdir(), "--subints", "--join-bands", "--no-scattering"]
    CliRunner().invoke(main, ["track", *map(str, arguments), "-o", str(tmp_path / "out")])
    track = xr.load_dataset(tmp_path / "out/track.nc")
    assert track.subint.values.tolist() == [0, 1, 2]
    assert (abs(track.dm - dms) < 4 * track.dm_total_err).all()
    assert revisit(track, 2)[0].sizes == {"freq": 32, "phase": 128}


@pytest.mark.slow
def test_a_lone_profile_does_not_teach_its_own_noise(shared):
    track = pm.track(shared / "data/cases/Ter5N_time_series.pfd")
    assert 10 < track.snr.item() < 20
