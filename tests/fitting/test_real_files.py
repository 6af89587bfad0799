"""Fits of real and independently simulated files, against independent fits of them.

Those had one Gaussian, or a free-form shape.
"""

import numpy as np
import pytest

import pulsemorph as pm

FREE = {"free": ["scattering_index"]}
ONE = {"components": 1}


def fit_of(shared, name, reading=None, **settings):
    (path,) = (shared / "data").glob(f"[fbi]*/{name}*")
    return pm.open_spectrum(path, **reading or {}).fitburst.clean().fitburst.fit(**settings)


@pytest.mark.parametrize(
    ("name", "settings", "dm", "tau"),
    [
        ("J1644-4559_meerkat", FREE, (477.0, 477.6), (9.5e-3, 12.6e-3)),
        ("J1341", FREE, (717.8, 718.7), (19e-3, 27e-3)),
        ("J1341", {}, (717.8, 718.7), (19e-3, 27e-3)),
    ],
)
def test_scattered_meerkat_pulsars_as_one_gaussian(shared, name, settings, dm, tau):
    fit = fit_of(shared, name, ref_freq=1000, **settings, **ONE)
    assert fit.status == "ok"
    assert fit.scattering_detected
    assert dm[0] < fit.dm < dm[1]
    assert tau[0] < fit.scattering_timescale < tau[1]
    assert not fit.residuals_are_noise


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "low", "high"), [("J1644-4559_meerkat", 8e-3, 10e-3), ("J1341", 14e-3, 22e-3)]
)
def test_the_total_error_reaches_the_free_form_values(shared, name, low, high):
    fit = fit_of(shared, name, ref_freq=1000)
    tau, error = fit.scattering_timescale, fit.scattering_timescale_total_err
    assert fit.scattering_detected
    assert low - 2 * error < tau < high + 2 * error
    assert error < tau / 2
    assert ("One Gaussian" in fit.fitburst.summary()) == (fit.n_components > 1)


@pytest.mark.slow
def test_stale_header_dm(shared):
    fit = fit_of(shared, "J1827")
    assert 374 < fit.dm < 375.5
    assert fit.n_components >= 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["J0437", "J1713"])
def test_complex_pulses_finish_and_are_called_imperfect(shared, name):
    summary = fit_of(shared, name).fitburst.summary()
    assert "model is imperfect" in summary
    assert "left out" not in summary


@pytest.mark.slow
@pytest.mark.parametrize("name", ["J1757", "G275", "J1909-3744_ugmrt_59650_band5"])
def test_detections_near_the_header_dm(shared, name):
    fit = fit_of(shared, name)
    assert fit.status == "ok"
    assert abs(fit.dm_offset) < 0.01 * fit.dm + 4 * fit.dm_err


def test_one_channel(shared):
    assert "Held fixed" in fit_of(shared, "B1855").warnings.item()


def test_small_changes_in_dm(shared):
    days = 59590, 59630, 59650
    dms = [float(fit_of(shared, f"J1909-3744_ugmrt_{day}_band3", **ONE).dm) for day in days]
    assert all(10.390 < dm < 10.3915 for dm in dms)
    np.testing.assert_allclose(np.subtract(dms[1:], dms[0]), [5e-4, 7e-4], atol=2e-4)


@pytest.mark.parametrize(
    ("name", "period", "dm", "settings", "expected"),
    [
        ("B1933", 0.35874514, 158.6394, FREE, {"scattering_index": (-3.65, 0.4), "tau": (20, 1)}),
        ("B1907", 0.283642523, 149.822, {}, {"tau": (44, 4)}),
        ("B1915", 0.194636977, 94.5783, {}, {"tau": (11.3, 1), "dm_offset": (0.093, 0.01)}),
    ],
)
def test_lofar_text(shared, name, period, dm, settings, expected):
    fit = fit_of(shared, name, {"period": period, "dm": dm}, ref_freq=150, **settings, **ONE)
    fit["tau"] = 1e3 * fit.scattering_timescale
    for key, (value, tolerance) in expected.items():
        assert float(fit[key]) == pytest.approx(value, abs=tolerance)


@pytest.mark.parametrize("name", ["psrfits", "stokes", "timer"])
def test_simulated_chime(shared, name):
    fit = fit_of(shared, f"simulated_chime_{name}", ref_freq=600, **FREE)
    truth = {"dm": 84.7, "scattering_timescale": 0.05, "scattering_index": -4, "burst_width": 6e-3}
    for key, value in (truth | {"arrival_time": 0.93 * float(fit.period)}).items():
        assert abs(fit[key].item() - value) < 3 * fit[f"{key}_err"].item(), key
    held = fit_of(shared, f"simulated_chime_{name}")
    assert float(held.dm_err) == pytest.approx(0.045, rel=0.3)
    assert (fit.n_components, fit.warnings) == (1, "")


def test_the_two_files_of_one_burst_agree(shared):
    fits = [fit_of(shared, f"FRB180417_askap.{end}", {"dm": 475.3}) for end in ("fil", "fits")]
    assert abs(fits[0].dm - fits[1].dm) < 0.1 * fits[0].dm_err
    assert float(fits[0].dm) == pytest.approx(475.3, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["1bit", "2bit", "4bit.", "4bit_4pol"])
def test_real_noise_with_interference_is_no_pulse(shared, name):
    assert fit_of(shared, f"noise_parkes_{name}", {"dm": 56.7}).status == "no pulse"


def test_narrow_interference_is_no_component(shared):
    assert fit_of(shared, "J1909-3744_ugmrt_59590_band5").n_components == 1
