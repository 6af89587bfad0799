"""Eclipses, means in orbital phase, and values at other frequencies."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from astropy.table import Table

import pulsemorph as pm
from benchmarks.validation import eclipses
from pulsemorph.errors import ParameterError


def test_an_eclipse_is_recovered(eclipsed):
    observation, track = eclipsed
    assert np.abs(eclipses.pulls_of(observation, track)).max() < 3
    eclipse = track.fitburst.eclipse([300, 400, 500])
    assert eclipse.status == "ok" and eclipse.subband_duration[0] > eclipse.subband_duration[1]
    assert eclipse.ingress_dm_excess > 3 * eclipse.ingress_dm_excess_err
    assert eclipse.egress_column_density / eclipse.egress_dm_excess == pytest.approx(3.086e18, 1e-3)
    assert "the duration goes as" in eclipse.fitburst.summary()


def test_undetected_epochs_have_a_flux_of_zero_within_its_error(eclipsed):
    observation, track = eclipsed
    deep = np.abs(observation.phase - observation.centre) < 0.04
    pulls = (track.measured_flux / track.measured_flux_err)[deep]
    assert track.flux[deep].isnull().all() and deep.sum() > 4
    assert abs(pulls.mean()) < 1.5 and abs(pulls).max() < 4


def test_it_says_what_was_not_observed(eclipsed):
    observation, track = eclipsed
    half = track.where(track.orbital_phase < 0.26, drop=True).fitburst.eclipse()
    assert half.status == "egress not observed" and half.duration.isnull()
    assert abs(half.ingress - observation.edges()[0]) < 3 * half.ingress_err
    none = track.isel(epoch=slice(9)).fitburst.eclipse()
    assert none.status == "uncertain" and none.ingress.isnull()
    assert none.fitburst.summary().startswith("eclipse: uncertain")
    assert "would have been missed" in none.fitburst.summary()


def test_it_says_what_the_phase_and_the_excess_are_counted_from(eclipsed):
    observation, track = eclipsed
    eclipse = track.fitburst.eclipse()
    assert "phase 0 is the ascending node" in eclipse.fitburst.summary()
    assert abs(eclipse.quiet_dm - observation.dm.min()) < 3 * track.dm_err.median() + 1e-3
    assert "still falling" not in eclipse.warnings.item()
    wind = 100 * float(track.dm_err.median()) * (0.5 - abs(track.orbital_phase - 0.25))
    windy = track.assign(dm_excess=track.dm_excess + wind)
    assert "still falling" in windy.fitburst.eclipse().warnings.item()


def test_bad_arguments_are_named(eclipsed):
    track = eclipsed[1]
    for bands, message in (9, "too many"), ("low", "must be"), ([900, 1000], "no data"):
        with pytest.raises(ParameterError, match=message):
            track.fitburst.eclipse(bands)
    with pytest.raises(ParameterError, match="par="):
        track.drop_vars("orbital_phase").fitburst.eclipse()
    with pytest.raises(ParameterError, match="number of bins"):
        track.fitburst.binned(0.5)


def test_the_table_of_an_eclipse(eclipsed, tmp_path):
    eclipse = eclipsed[1].fitburst.eclipse(2)
    eclipse.fitburst.save(tmp_path / "eclipse.ecsv")
    table = Table.read(tmp_path / "eclipse.ecsv")
    assert list(table["duration"]) == [eclipse.duration, *eclipse.subband_duration]
    assert table["freq"].unit == "MHz" and "duration_index" not in table.meta
    for name in "duration_index", "depth", "egress_dm_excess_err", "cutoff_freq_lower":
        assert table[name][0] == eclipse[name]
    assert table["separation"][0] == eclipse.fitburst.derived().separation
    assert table["duration_days"][0] == pytest.approx(table["duration"][0] / 6)


@pytest.mark.filterwarnings("ignore:Keyword name")
def test_both_tables_can_be_written_on_as_fits(eclipsed, tmp_path):
    for result, name in (eclipsed[1], "orbital_phase"), (eclipsed[1].fitburst.eclipse(2), "egress"):
        result.fitburst.save(tmp_path / "a.ecsv")
        table = Table.read(tmp_path / "a.ecsv")
        table.write(tmp_path / "a.fits", overwrite=True)
        assert list(Table.read(tmp_path / "a.fits")[name]) == list(table[name])
        assert table[name].description.endswith("(turns)")


def test_the_excess_is_the_plain_mean_of_the_three_nearest_epochs(eclipsed):
    track = eclipsed[1]
    eclipse, seen = track.fitburst.eclipse(2), track.where(track.status == "ok", drop=True)
    near = seen.isel(epoch=np.argsort(abs(seen.orbital_phase - eclipse.egress).values)[:3])
    assert eclipse.egress_dm_excess == pytest.approx(float(near.dm_excess.mean()))
    assert eclipse.egress_excess_phase == pytest.approx(float(near.orbital_phase.mean()))


def test_what_is_derived_is_that_of_a_known_black_widow(eclipsed):
    """PSR J1810+1744: a 3.56-hour orbit, eclipsed for 13% of it."""
    known = {"duration": 0.13, "ingress_column_density": 3e16, "egress_column_density": 3e16}
    eclipse = eclipsed[1].fitburst.eclipse(2).assign(known)
    eclipse.attrs |= {"orbital_period": 0.148, "projected_axis": 0.0954, "spin_down_power": 4e27}
    derived = eclipse.fitburst.derived()
    expected = {"companion_mass": 0.0446, "separation": 1.33, "roche_lobe_radius": 0.195}
    expected |= {"eclipse_radius": 1.33 * np.sin(0.13 * np.pi), "mass_loss_rate": 1.95e-13}
    for name, value in expected.items():
        assert derived[name] == pytest.approx(value, rel=0.03, abs=0)
    tilted = eclipse.fitburst.derived(inclination=60)
    assert tilted.eclipse_radius / tilted.separation == pytest.approx(0.607, rel=0.01)
    for options, cause in ({"pulsar_mass": 0}, "solar masses"), ({"inclination": 0}, "degrees"):
        with pytest.raises(ParameterError, match=cause):
            eclipse.fitburst.derived(**options)
    with pytest.raises(ParameterError, match="A1"):
        eclipse.drop_attrs().fitburst.derived()


@pytest.mark.slow
def test_the_files_of_version_0_2_open_whole(shared, tmp_path):
    folder = shared / "reference/version-0.2"
    eclipse, track = (xr.load_dataset(folder / name) for name in ("eclipse.nc", "track.nc"))
    assert eclipse.fitburst.summary().startswith("no eclipse")
    for result in eclipse, track, track.fitburst.eclipse():
        for name in "a.ecsv", "a.nc":
            result.fitburst.save(tmp_path / name)
        result.fitburst.plot(save=tmp_path / "a.png")
        assert xr.load_dataset(tmp_path / "a.nc").fitburst.summary() == result.fitburst.summary()


def test_bins_include_the_undetected_epochs(eclipsed):
    track = eclipsed[1]
    binned = track.fitburst.binned(20)
    assert binned.n_epochs.sum() == 40 and binned.n_detected.sum() == (track.status == "ok").sum()
    hidden, bright = (binned.sel(orbital_phase=x, method="nearest") for x in (0.24, 0.07))
    assert hidden.status == "no pulse" and abs(hidden.flux) < 4 * hidden.flux_err < bright.flux / 5
    inside = track.where((track.orbital_phase > 0.05) & (track.orbital_phase < 0.1), drop=True)
    assert bright.dm == pytest.approx(np.average(inside.dm, weights=inside.dm_err**-2))
    assert binned.status[-1] == "no epochs" and binned.flux[-1].isnull()


def test_a_track_at_another_frequency_is_the_track_that_refers_to_it():
    pulse = {"nchan": 16, "nbin": 64, "period": 0.5, "dm": 20, "scattering_timescale": 0.02}
    spectra = [pm.simulate(**pulse, seed=seed) for seed in range(2)]
    options = {"shape": "free", "components": 1, "free": "scattering_index", "spectrum": "rpl"}
    moved, direct = (
        pm.track(spectra, **options).fitburst.at(450),
        pm.track(spectra, ref_freq=450, **options),
    )
    for name in "scattering_timescale", "arrival_time":
        assert (abs(moved[name] - direct[name]) < 0.1 * direct[f"{name}_err"]).all()
        np.testing.assert_allclose(moved[f"{name}_err"], direct[f"{name}_err"], rtol=0.03)


@pytest.mark.slow
def test_faint_sub_integrations_show_an_eclipse_in_bins():
    observation = eclipses.observe(replace(eclipses.WHOLE_ORBIT, snr=3, tail=0), 1)
    track = observation.track(scattering=False)
    assert (track.status == "no pulse").mean() > 0.8
    flux = track.fitburst.binned(10).flux
    assert float(flux[5:].mean()) * 0.4 > flux[2]
    eclipse = track.fitburst.eclipse()
    assert abs(eclipse.duration - np.ptp(observation.edges())) < 3 * eclipse.duration_err


def test_xarray_habits(eclipsed, tmp_path):
    track = eclipsed[1]
    middle = float(track.mjd[20])
    early, late = track.sel(mjd=slice(None, middle)), track.where(track.mjd > middle, drop=True)
    joined = xr.concat([early, late], "epoch", data_vars="all")
    assert joined.fitburst.summary() == track.fitburst.summary()
    xr.testing.assert_allclose(joined.fitburst.eclipse(), track.fitburst.eclipse())
    assert "19 epochs" in track.where(track.mjd > middle).fitburst.summary()
    assert late.fitburst.template().equals(track.fitburst.template())
    for suffix in "csv", "ecsv", "tim", "dmx":
        track.fitburst.save(tmp_path / f"a.{suffix}")
        joined.fitburst.save(tmp_path / f"b.{suffix}")
        assert (tmp_path / f"a.{suffix}").read_text() == (tmp_path / f"b.{suffix}").read_text()
    late.fitburst.save(tmp_path / "late.nc")
    assert xr.load_dataset(tmp_path / "late.nc").fitburst.summary() == late.fitburst.summary()


def test_what_was_lost_is_named(eclipsed):
    track = eclipsed[1]
    with pytest.raises(ParameterError, match="needs snr"):
        track.drop_vars("snr").fitburst.summary()
    with pytest.raises(ParameterError, match="left none"):
        track.where(track.snr < 0, drop=True).fitburst.summary()
    with pytest.raises(ParameterError, match="400, 600 MHz"):
        xr.concat(
            [track, track.assign(ref_freq=600.0)], "epoch", data_vars="all"
        ).fitburst.summary()
    other = track.assign(shape_width=2 * track.shape_width)
    joined = xr.concat([track, other], "epoch", data_vars="all")
    assert "different shapes" in joined.fitburst.summary()
