"""What the user gives is honoured, and what cannot be is refused."""

import json

import numpy as np
import pytest
import xarray as xr

import pulsemorph as pm
from tests.pulses import ONE, TRUTH, assert_recovers, assert_same_fit, burst

TWO = TRUTH | {"arrival_time": [0.04, 0.09], "burst_width": [1.5e-3, 3e-3], "amplitude": [0, 0.3]}
ALL = TRUTH | {"dm_index": -2.0, "scattering_index": -4.0}


@pytest.fixture(scope="module")
def da():
    return burst()


@pytest.fixture(scope="module")
def fit(da):
    return da.fitburst.fit()


@pytest.mark.parametrize("name", sorted(ALL.keys() - {"ref_freq"}))
def test_each_parameter_can_be_fixed(da, name):
    fit = da.fitburst.fit(fix={name: ALL[name]})
    assert fit[name].item() == pytest.approx(ALL[name], rel=1e-12)
    assert fit[f"{name}_err"].isnull().all()
    assert name not in fit.cov_i
    assert_recovers(fit, {key: value for key, value in TRUTH.items() if key != name})


@pytest.mark.parametrize("name", sorted(TRUTH.keys() - {"ref_freq"}))
def test_each_parameter_can_be_bounded(da, fit, name):
    best, error = fit[name].item(), fit[f"{name}_err"].item()
    loose = da.fitburst.fit(bounds={name: (best - 5 * error, None)})
    assert_same_fit(loose, fit, 0.05)
    tight = da.fitburst.fit(bounds={name: (best + 2 * error, best + 9 * error)}, **ONE)
    assert tight[name].item() == pytest.approx(best + 2 * error, rel=1e-9)
    assert f"At a bound, so a limit and not a measurement: {name}" in tight.warnings.item()
    assert float(tight.chi2 - fit.chi2) == pytest.approx(4, abs=0.8)


def test_everything_fixed_gives_chi2(da):
    fit = da.fitburst.fit(fix={k: v for k, v in TRUTH.items() if k != "ref_freq"}, baseline=False)
    expected = ((da.fitburst.residual(TRUTH) / fit.channel_noise) ** 2).sum()
    assert float(fit.chi2) == pytest.approx(float(expected), abs=0.1)


def test_lists_give_one_value_for_each_component():
    da = burst(**TWO)
    fit = da.fitburst.fit(fix={"burst_width": TWO["burst_width"]})
    np.testing.assert_allclose(fit.burst_width, TWO["burst_width"])
    assert_recovers(fit, {"arrival_time": TWO["arrival_time"]})
    backwards = {"guess": {"arrival_time": [0.09, 0.04]}, "fix": {"burst_width": [3e-3, 1.5e-3]}}
    fit = da.fitburst.fit(**backwards)
    np.testing.assert_allclose(fit.burst_width, TWO["burst_width"])
    assert json.loads(fit.attrs["settings"])["fix"]["burst_width"] == TWO["burst_width"]


def test_a_guess_or_bounds_pick_the_fainter_pulse():
    da = burst(**TWO)
    for hint in {"guess": {"arrival_time": 0.041}}, {"bounds": {"arrival_time": (0.02, 0.06)}}:
        fit = da.fitburst.fit(components=1, **hint)
        assert fit.arrival_time.item() == pytest.approx(0.04, abs=2e-3)


@pytest.mark.parametrize(
    "guess",
    [
        {"dm": 99.0},
        {"arrival_time": 0.14, "burst_width": 1e-3},
        {"arrival_time": 0.05, "burst_width": 5e-4, "scattering_timescale": 0.01, "amplitude": 5},
        {"arrival_time": 0.05, "scattering_timescale": 0.0, "dm": 100},
        {"spectral_index": 10.0},
    ],
)
def test_poor_guesses_reach_the_same_minimum(da, fit, guess):
    assert_same_fit(da.fitburst.fit(guess=guess, **ONE), fit, 0.05)


def test_an_earlier_fit_is_a_guess_at_any_reference(da, fit, tmp_path):
    fit.fitburst.save(tmp_path / "fit.nc")
    assert_same_fit(da.fitburst.fit(guess=tmp_path / "fit.nc"), fit, 0.05)
    moved = da.fitburst.fit(guess=fit, ref_freq=400)
    expected = fit.fitburst.at(400)
    for name in (
        "scattering_timescale",
        "scattering_timescale_err",
        "arrival_time",
        "arrival_time_err",
    ):
        np.testing.assert_allclose(moved[name], expected[name], rtol=3e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fix": {"tau": 1}}, "Unknown parameter 'tau' in fix"),
        ({"guess": {"DM": 1}}, "Unknown parameter 'DM' in guess"),
        ({"bounds": {"width": (0, 1)}}, "Did you mean 'burst_width'"),
        ({"free": ["alpha"]}, "Unknown parameter 'alpha' in free"),
        ({"free": "dm", "fix": {"dm": 1}}, "both fixed and free"),
        ({"bounds": {"dm": (2, 1)}}, "no room"),
        ({"bounds": {"dm": 2}}, r"\(low, high\)"),
        ({"bounds": {"dm": (1, 2)}, "fix": {"dm": 3}}, "outside its bounds"),
        ({"components": 0}, "components must be"),
        ({"components": 3, "fix": {"burst_width": [1, 2]}}, "disagree on the number"),
        ({"fix": {"burst_width": [1, 2]}, "bounds": {"burst_width": [(0, 9)] * 3}}, "disagree"),
        ({"scattering": False, "fix": {"scattering_timescale": 1}}, "contradicts"),
        ({"spectrum": "gain", "fix": {"spectral_index": 0}}, "amplitudes are free"),
        ({"spectrum": "flat"}, "spectrum must be one of"),
        ({"upsample": 4}, "upsample must be"),
        ({"wrap": "none"}, "wrap must be one of"),
        ({"ref_freq": -1}, "ref_freq must be positive"),
    ],
)
def test_bad_settings_are_named(da, settings, message):
    with pytest.raises(pm.PulsemorphError, match=message):
        da.fitburst.fit(**settings)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda da: da.drop_vars("freq"), "'freq' coordinate is missing"),
        (lambda da: da.drop_vars("time"), "'time' coordinate is missing"),
        (lambda da: xr.DataArray(da.values), "needs a 'time' or 'phase' dimension"),
        (lambda da: da.assign_coords(time=np.arange(162) / 162).rename(time="phase"), "'period'"),
        (lambda da: burst(period=1).assign_coords(phase=np.arange(256)), "one turn"),
        (lambda da: burst(period=1).assign_coords(period=-1.0).chunk(), "must be positive"),
        (lambda da: da * np.nan, "all the data are masked"),
        (lambda da: da * 0, "constant"),
        (lambda da: da.assign_coords(noise=-1.0), "cannot be negative"),
    ],
)
def test_bad_spectra_are_named(da, spoil, message):
    with pytest.raises(pm.PulsemorphError, match=message):
        spoil(da).fitburst.fit()


def test_an_index_that_an_earlier_fit_measured_stays_free(da):
    first = da.fitburst.fit(free=["dm_index", "scattering_index"], **ONE)
    assert float(da.fitburst.fit(guess=first).dm_err) == pytest.approx(
        float(first.dm_err), rel=0.05
    )
    assert da.fitburst.fit(guess=first, fix={"dm_index": -2}).dm_index_err.isnull()
