"""The RM and the polarised profile of one spectrum."""

import csv

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import pulsemorph as pm
from benchmarks.validation.polarisation import one_spectrum
from benchmarks.validation.polarised_pulses import Pulsar
from pulsemorph.cli.main import main
from pulsemorph.spectra.stokes import derotated, faraday_angle

PULSE = {"nchan": 64, "dm": 50, "dm_coherent": 50, "scattering_timescale": 0.002, "seed": 0}
FOLDED = PULSE | {"period": 0.2, "nbin": 128}
QUICK = {"components": 1, "scattering": True, "spectrum": "rpl"}


def agrees(result, **truth):
    return all(abs(result[n] - x) < 3 * result[f"{n}_err"] for n, x in truth.items())


@pytest.fixture(scope="module")
def pulsar():
    da = pm.simulate(
        **FOLDED, rm=40, linear_fraction=0.4, circular_fraction=-0.2, position_angle=30
    )
    return da, da.fitburst.fit(**QUICK)


def changed(da, linear):
    values = da.values.copy()
    values[1:3] = linear.real, linear.imag
    return da.copy(data=values)


def linear_of(da):
    return da.values[1] + 1j * da.values[2]


def test_a_folded_pulse_gives_its_rm_fractions_and_angle(pulsar):
    result = pulsar[0].fitburst.polarimetry(pulsar[1])
    assert agrees(result, rm=40, linear_fraction=0.4, circular_fraction=-0.2)
    assert result.rm_err < 0.15
    assert result.warnings == ""
    peak = result.isel(phase=result.intensity.values.argmax())
    assert peak.position_angle == pytest.approx(30, abs=6)
    assert peak.linear / peak.intensity == pytest.approx(0.4, abs=0.06)
    assert peak.circular / peak.intensity == pytest.approx(-0.2, abs=0.06)
    assert abs(result.faraday_spectrum.idxmax() - 40) < result.rm_resolution / 4
    pulls = (result.channel_q - result.channel_q_model) / result.channel_qu_err
    assert 0.7 < pulls.std() < 1.3
    assert "ionosphere" in result.fitburst.summary()


def test_a_burst_with_orthogonal_components_keeps_its_linear_fraction():
    parts = {"arrival_time": [0.05, 0.075], "burst_width": 0.002, "position_angle": [10, 100]}
    da = pm.simulate(**PULSE | parts, rm=-120, linear_fraction=0.8)
    fit = da.fitburst.fit(**QUICK | {"components": 2})
    result = da.isel(freq=slice(None, None, -1)).fitburst.polarimetry(fit)
    assert agrees(result, rm=-120, linear_fraction=0.8, circular_fraction=0)
    assert result.linear.dims == ("time",)


def test_the_rm_is_the_total_whatever_was_removed(pulsar):
    da, fit = pulsar
    values = derotated(da.values, faraday_angle(35.0, da.freq.values, 600.0))
    corrected = da.copy(data=values).assign_coords(rm_removed=35.0, align_freq=600.0)
    plain, again = (each.fitburst.polarimetry(fit) for each in (da, corrected))
    assert again.rm == pytest.approx(float(plain.rm), abs=0.01)
    assert abs(again.position_angle - plain.position_angle).median() < 0.5
    averaged = da.assign_coords(rm_header=38.0).fitburst.rebin(freq=8)
    result = averaged.fitburst.polarimetry(averaged.fitburst.fit(**QUICK))
    assert agrees(result, rm=40, linear_fraction=0.4)


def test_rotation_inside_channels_is_allowed_for_and_reported(pulsar):
    result = pm.simulate(**FOLDED, rm=280, linear_fraction=0.4).fitburst.polarimetry(pulsar[1])
    assert agrees(result, rm=280, linear_fraction=0.4)
    assert "near the limit" in result.warnings.item()


def test_an_unpolarised_pulse_gets_a_limit(pulsar, tmp_path):
    result = pm.simulate(**FOLDED, linear_fraction=0).fitburst.polarimetry(pulsar[1])
    assert result.status == "no linear polarisation"
    assert result.rm.isnull()
    assert 0.02 < result.linear_fraction_upper < 0.12
    assert "not detected" in result.fitburst.summary()
    result.fitburst.plot(save=tmp_path / "limit.png")


def test_leakage_does_not_pass_for_the_rm(pulsar):
    faint = pm.simulate(**FOLDED, rm=40, linear_fraction=0.12)
    leaked = 0.2j * faint.values[0]
    result = changed(faint, linear_of(faint) + leaked).fitburst.polarimetry(pulsar[1])
    assert agrees(result, rm=40, linear_fraction=0.12)
    assert result.leakage == pytest.approx(0.2, abs=0.03)
    none = pm.simulate(**FOLDED, linear_fraction=0)
    alone = changed(none, linear_of(none) + leaked).fitburst.polarimetry(pulsar[1])
    assert "may be leakage" in alone.warnings.item()


def test_a_channel_of_polarised_interference_is_left_out(pulsar):
    da, fit = pulsar
    linear = linear_of(da)
    linear[3] += 20 * np.exp(0.7j) * da.fitburst.model(fit).values[3]
    result = changed(da, linear).fitburst.polarimetry(fit)
    assert agrees(result, rm=40, linear_fraction=0.4)
    assert result.rm_err < 0.15


def test_a_sweep_does_not_bias_the_rm_of_a_swinging_angle():
    parts = {"arrival_time": [0.06, 0.066], "burst_width": 0.003, "position_angle": [0, 50]}
    da = pm.simulate(**FOLDED | parts, dm_incoherent=49.7, rm=10, linear_fraction=0.9, snr=500)
    result = da.fitburst.polarimetry(da.fitburst.fit(**QUICK | {"components": 2}))
    assert agrees(result, rm=10)
    trials = np.arange(5, 15, 0.02)
    turns = np.exp(-2j * faraday_angle(trials[:, None], da.freq.values, np.inf))
    naive = trials[np.sum(np.abs(turns @ linear_of(da)) ** 2, axis=1).argmax()]
    assert naive < 10 - 10 * result.rm_err
    assert "rmfit, will find one that is lower" in result.warnings.item()


@pytest.mark.slow
def test_errors_are_honest_for_a_swinging_and_jumping_angle():
    pulls = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        da, (linear, circular), _ = Pulsar.random(rng, "cone").observe(rng, 40, 12.0, tau=0.2)
        result = da.fitburst.polarimetry(da.fitburst.fit(components=3, spectrum="gain"))
        truth = {"rm": 12.0, "linear_fraction": linear, "circular_fraction": circular}
        pulls.append([(result[n] - x) / result[f"{n}_err"] for n, x in truth.items()])
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.3


def test_what_the_file_says_of_its_calibration_is_passed_on(pulsar):
    da = pulsar[0].assign_attrs(polarisation_calibrated=0, parallactic_corrected=0)
    warnings = da.fitburst.polarimetry(pulsar[1]).warnings.item()
    assert "calibrated" in warnings
    assert "parallactic" not in warnings
    summed = da.assign_attrs(summed_subints=4).fitburst.polarimetry(pulsar[1])
    assert "parallactic" in summed.warnings.item()


def test_a_range_limits_the_search(pulsar):
    result = pulsar[0].fitburst.polarimetry(pulsar[1], rm_range=(0, 100))
    assert agrees(result, rm=40)
    assert result.trial_rm.values[[0, -1]] == pytest.approx([0, 100], abs=3)


def test_bad_input_is_refused_with_the_cure(pulsar, rng):
    da, fit = pulsar
    for call, message in [
        (lambda: da.sel(stokes="I").fitburst.polarimetry(), "stokes=True"),
        (lambda: xr.concat([da, da], "epoch").fitburst.polarimetry(), "isel"),
        (lambda: da.fitburst.polarimetry(fit, rm_range=(5, 1)), "rm_range"),
        (lambda: da.fitburst.polarimetry(fit, rm_range=(-1e12, 1e12)), "narrower"),
        (lambda: da.fitburst.polarimetry({"dm": 50}), "result of"),
        (lambda: da.isel(freq=[0, 1]).fitburst.polarimetry(fit), "3 channels"),
        (lambda: pm.simulate(nchan=4, linear_fraction=0.9, circular_fraction=0.9), "more than 1"),
        (lambda: pm.simulate(nchan=4, position_angle=[0, 10]), "one value"),
    ]:
        with pytest.raises(pm.PulsemorphError, match=message):
            call()
    noise = da.copy(data=rng.normal(size=da.shape)).fitburst.polarimetry()
    assert noise.status == "no pulse"
    assert "no pulse" in noise.fitburst.summary()


def test_the_other_methods_work_on_total_intensity(pulsar):
    da, fit = pulsar
    intensity = da.sel(stokes="I", drop=True)
    assert fit.dm == intensity.fitburst.fit(**QUICK).dm
    assert np.array_equal(da.fitburst.residual(fit), intensity.fitburst.residual(fit))
    assert da.fitburst.plot(fit) is not None


@pytest.mark.slow
def test_the_commands_simulate_and_measure_it(tmp_path):
    def run(*words):
        done = CliRunner().invoke(main, list(map(str, words)))
        assert done.exit_code == 0, done.output
        return done.output

    path = tmp_path / "a.ar"
    run("simulate", "-o", path, "--period=0.2", "--nchan=32", "--stokes", "--set=rm=25")
    options = "-o", tmp_path, "--stokes", "--components=1", "--structure-dm"
    printed = run("fit", path, *options)
    assert "polarimetry: ok" in printed
    assert "Structure DM: " in printed
    saved = xr.load_dataset(tmp_path / "a.polarimetry.nc")
    assert agrees(saved, rm=25, linear_fraction=0.5)
    assert {"a.polarimetry.png", "a.structure.png"} <= {each.name for each in tmp_path.iterdir()}
    run("fit", path, *options, "--rm-range", 0, 50, "-o", tmp_path / "many" / "table.csv")
    (row,) = csv.DictReader((tmp_path / "many" / "table.csv").read_text().splitlines())
    assert float(row["rm"]) == pytest.approx(25, abs=0.5)
    assert float(row["structure_dm"]) == pytest.approx(0, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rm", "error"),
    [("FRB20190520B_parkes.ar", 12646, 39), ("GPM1839-10_meerkat.ar", -531.56, 0.04)],
)
def test_real_files_agree_with_rmfit(shared, name, rm, error):
    da = pm.open_spectrum(shared / "data/stokes" / name, stokes=True)
    result = da.fitburst.clean().fitburst.polarimetry()
    assert abs(result.rm - rm) < 3 * np.hypot(result.rm_err, error)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["askap.ar", "circular.timer", "rm_corrected.ar"])
def test_vela_agrees_with_rmfit_only_if_its_sweep_is_left_in(shared, name):
    """Q and U summed over the whole pulse give 44.15, whatever the DM."""
    da = pm.open_spectrum(shared / f"data/stokes/J0835-4510_{name}", stokes=True)
    swept = da.fitburst.polarimetry(da.fitburst.fit(components=3, fix={"dm": 0}))
    assert agrees(swept, rm=39.2)
    assert agrees(da.fitburst.polarimetry(da.fitburst.fit(components=3)), rm=44.15)


@pytest.mark.slow
def test_the_error_of_l_allows_for_wings_that_the_gaussians_miss(shared):
    assert all(abs(one_spectrum(seed)[1]) < 2.6 for seed in (26, 102))
