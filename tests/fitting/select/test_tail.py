"""Telling a scattering tail from the pulse's own shape."""

import numpy as np
import pytest

import pulsemorph as pm
from benchmarks.validation import scoreboard, shapes, tails
from benchmarks.validation.generator import observe

TAU = "scattering_timescale"
SHAPE = shapes.own_shape("shoulder", shapes.FREQ[::4], 128)


def behind(screen, tau, index=-4.0, snr=500):
    omega = 2 * np.pi * np.arange(65) / float(SHAPE.period)
    z = 1j * omega * tau * (SHAPE.freq.values[:, None] / 400) ** index
    clean = np.fft.irfft(np.fft.rfft(SHAPE.values) * tails.RESPONSES[screen](z))
    return SHAPE.copy(data=observe(clean, snr, np.random.default_rng(1)))


def test_an_untidy_tail_is_found_and_its_index_is_remarked():
    da = behind("two exponentials", 3e-4, -2.8, 2000)
    fit = da.fitburst.fit(ref_freq=400)
    assert fit.scattering_detected
    assert abs(fit[TAU] - 3e-4) < 2 * fit[f"{TAU}_total_err"]
    assert fit.scattering_index == -4
    assert 'Try free=["scattering_index"]' in fit.warnings.item()
    # The prior is restored with the fit, so a scan has its minimum there.
    assert fit.prior_weight > 1
    dms = float(fit.dm) + float(fit.dm_err) * np.array([-2, 0, 2])
    assert int(np.argmin(da.fitburst.scan(fit, dm=dms).delta_chi2.values)) == 1


def test_a_lopsided_pulse_is_not_scattered():
    fit = behind("exact", 3e-4, index=0).fitburst.fit(ref_freq=400)
    assert not fit.scattering_detected
    assert "may be the pulse's own shape" in fit.warnings.item()


def test_another_screen_is_remarked_and_can_be_chosen():
    da = pm.simulate(
        nchan=16, period=0.2, screen="thick", scattering_timescale=5e-3, snr=200, seed=1
    )
    assert 'Try screen="thick"' in da.fitburst.fit().warnings.item()
    fit = da.fitburst.fit(screen="auto")
    assert fit.screen == "thick"
    assert abs(fit[TAU] - 5e-3) < 3 * fit[f"{TAU}_total_err"]


def test_the_summary_prints_the_limit_that_is_saved():
    fit = behind("exact", 3e-4, index=0).fitburst.fit(ref_freq=400)
    limit = float(fit[f"{TAU}_upper"])
    assert limit >= 1.95 * fit[f"{TAU}_total_err"]
    assert f"< {1e3 * limit:.3g} ms" in fit.fitburst.summary()


@pytest.mark.parametrize("snr", [60, 2000])
def test_a_true_gaussian_keeps_its_formal_errors(snr):
    da = pm.simulate(nchan=32, period=0.2, scattering_timescale=2e-3, snr=snr, seed=3)
    fit = da.fitburst.fit()
    assert (fit.scattering_detected, fit.prior_weight, fit.warnings) == (True, 0, "")
    assert fit[f"{TAU}_total_err"] == fit[f"{TAU}_err"]
    assert fit.dm_total_err == fit.dm_err


@pytest.mark.parametrize(
    "known",
    [
        pytest.param(
            each,
            id=each.pattern,
            marks=[pytest.mark.slow]
            * ("B0136" not in each.pattern and "Ter5N" not in each.pattern),
        )
        for each in scoreboard.KNOWN
        if each.tau or each.pattern.startswith("cases")
    ],
)
@pytest.mark.usefixtures("shared")
def test_real_answers_are_reached(known):
    *text, met = scoreboard.score(known)
    assert met, text


def test_a_narrow_band_gets_no_false_tail(shared):
    band = pm.open_spectrum(shared / "data/wideband/J2129-5721.nc").isel(freq=slice(40, 48))
    assert not band.fitburst.fit().scattering_detected


def test_a_template_is_placed_rightly_where_half_the_band_has_a_slow_response(shared):
    da = pm.open_spectrum(shared / "data/interference/J0738-4042_iar.ar").fitburst.clean()
    fit = da.fitburst.fit(shape="template")
    assert abs(fit.dm - 160.6) < 2.5 * fit.dm_total_err < 20
