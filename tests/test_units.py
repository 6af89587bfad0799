"""Every public argument gives the same result in other units, or refuses a unit of another kind."""

import astropy.units as u
import numpy as np
import pytest
import xarray as xr
from astropy.time import Time

import pulsemorph as pm

DM = u.pc / u.cm**3
OTHERS = {
    u.s: [u.ms, u.us, u.min],
    u.MHz: [u.GHz, u.kHz],
    DM: [u.cm**-2, u.kpc / u.cm**3],
    u.s / u.MHz: [u.ms / u.GHz, u.us / u.MHz],
    u.d: [u.d],
    u.cycle: [u.deg, u.rad],
}
FOLDED = {"period": 0.2, "nchan": 16, "nbin": 64, "dm": 30, "scattering_timescale": 4e-3}
ONE = {"components": 1, "scattering": True, "spectrum": "rpl"}


def plain(value, unit):
    return value


def converting(rng):
    return lambda value, unit: (value * unit).to(OTHERS[unit][rng.integers(len(OTHERS[unit]))])


@pytest.fixture(scope="module")
def held(tmp_path_factory):
    da, folder = pm.simulate(seed=0, **FOLDED), tmp_path_factory.mktemp("units")
    np.save(folder / "bare.npy", da.values)
    for day in range(4):
        pm.simulate(seed=day, **FOLDED).assign_coords(mjd=59000.0 + day).to_netcdf(
            folder / f"{day}.nc"
        )
    return da, da.fitburst.fit(**ONE), folder


def pulse(q):
    widths = {"burst_width": q(2e-3, u.s), "scattering_timescale": q(3e-3, u.s)}
    arrivals = [q(0.05, u.s), q(0.07, u.s)]
    return {"dm": q(30.1, DM), "arrival_time": arrivals, "ref_freq": q(500, u.MHz), **widths}


CALLS = {
    "simulate": lambda q, da, fit, folder: pm.simulate(
        freq=q(np.linspace(400, 800, 8), u.MHz),
        time=q(np.arange(100) * 1e-3, u.s),
        dm_coherent=q(29, DM),
        scintillation_bandwidth=q(50, u.MHz),
        drift=q(1e-5, u.s / u.MHz),
        component_dm=q([0, 0.1], DM),
        seed=0,
        **pulse(q),
    ),
    "simulate a dict": lambda q, da, fit, folder: pm.simulate(
        pulse(q), nchan=8, period=q(0.2, u.s), seed=0
    ),
    "from_array": lambda q, da, fit, folder: pm.from_array(
        da.values,
        freq=q(da.freq.values, u.MHz),
        phase=q(da.phase.values, u.cycle),
        period=q(0.2, u.s),
        dm_incoherent=q(30, DM),
        dm_coherent=q(30, DM),
        channel_width=q(20, u.MHz),
        time_offset=q(1e-3, u.s),
        freq_offset=q(0.1, u.MHz),
        align_freq=q(600, u.MHz),
        duration=q(10, u.s),
        backend_delay=q(1e-6, u.s),
    ),
    "open_spectrum": lambda q, da, fit, folder: pm.open_spectrum(
        folder / "bare.npy",
        freq=(q(400, u.MHz), q(800, u.MHz)),
        sample_time=q(1e-3, u.s),
        dm=q(30, DM),
        dm_coherent=q(10, DM),
    ),
    "open_spectra": lambda q, da, fit, folder: pm.open_spectra(
        folder / "*.npy", freq=q([400, 800], u.MHz), period=q(0.2, u.s), dm=q(30, DM)
    ),
    "clean": lambda q, da, fit, folder: da.fitburst.clean(mask=[(q(400, u.MHz), q(470, u.MHz))]),
    "dedisperse": lambda q, da, fit, folder: da.fitburst.dedisperse(q(31, DM)),
    "model": lambda q, da, fit, folder: da.fitburst.model(pulse(q)),
    "residual": lambda q, da, fit, folder: da.fitburst.residual(pulse(q)),
    "fit": lambda q, da, fit, folder: da.fitburst.fit(
        guess={"arrival_time": q(0.06, u.s)},
        fix={"scattering_timescale": q(4e-3, u.s)},
        bounds={"dm": (q(30.5, DM), None), "burst_width": q([1e-3, 9e-3], u.s)},
        ref_freq=q(500, u.MHz),
        **ONE,
    )[["dm", "burst_width", "scattering_timescale", "ref_freq"]],
    "scan": lambda q, da, fit, folder: da.fitburst.scan(fit, dm=q([29.99, 30, 30.01], DM)).chi2,
    "at": lambda q, da, fit, folder: fit.fitburst.at(q([400, 1000], u.MHz)),
    "track by date": lambda q, da, fit, folder: (
        pm.track(folder / "*.nc", exclude=(q(59001, u.d), None), shape="free", **ONE).dm
    ),
    "track": lambda q, da, fit, folder: pm.track(
        folder / "*.nc", mask=q([400, 470], u.MHz), ref_freq=q(500, u.MHz), shape="free", **ONE
    )[["dm", "scattering_timescale", "snr"]],
}


@pytest.mark.parametrize("name", CALLS)
def test_other_units_give_the_same(name, held, rng):
    expected, found = CALLS[name](plain, *held), CALLS[name](converting(rng), *held)
    for each in expected, found:
        each.attrs.clear()
    xr.testing.assert_allclose(found.compute(), expected.compute(), rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("name", CALLS)
def test_a_unit_of_another_kind_is_refused(name, held):
    with pytest.raises(pm.PulsemorphError, match="cannot be in kg"):
        CALLS[name](lambda value, unit: value * u.kg, *held)


def test_a_count_takes_no_unit(held):
    with pytest.raises(pm.PulsemorphError, match="plain number"):
        held[0].fitburst.rebin(freq=50 * u.MHz)


def test_dates_noise_and_labelled_values(held):
    da, date = held[0], Time(59000, 0.123456789012345, format="mjd")
    made = pm.from_array(da.values * u.Jy, freq=da.freq, period=0.2, noise=5 * u.mJy, mjd=date)
    assert float(made.noise) == pytest.approx(5e-3)
    seconds = (float(made.mjd) - 59000) * 86400 + float(made.mjd_residual)
    assert seconds == pytest.approx(0.123456789012345 * 86400, abs=1e-9)
    in_ms = xr.DataArray(4.0, attrs={"units": "ms"})
    fit = da.fitburst.fit(fix={"scattering_timescale": in_ms}, components=1)
    assert float(fit.scattering_timescale) == pytest.approx(4e-3)
    relabelled = da.assign_coords(period=((), 200 * u.ms)).fitburst.rebin()
    assert float(relabelled.period) == pytest.approx(0.2)
