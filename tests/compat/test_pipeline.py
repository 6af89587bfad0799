"""`pulsemorph fitburst`."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import pulsemorph as pm
from pulsemorph.cli.main import main
from pulsemorph.compat.pipeline import Flags, run_pipeline
from tests.pulses import TRUTH, burst

TIME = np.arange(160) * 1e-3
SCATTERED = {"fit": ["scattering_timescale"], "weight_range": [0, 30]}


def generic(path, da, dedispersed=True, **start):
    width = float(da.freq[1] - da.freq[0])
    metadata = {
        "bad_chans": [3],
        "freqs_bin0": float(da.freq[0]) - width / 2,
        "res_freq": width,
        "res_time": 1e-3,
        "times_bin0": 59000.0,
        "num_freq": da.shape[0],
        "num_time": da.shape[1],
        "is_dedispersed": dedispersed,
    }
    start = TRUTH | {"dm": 100.0, "scattering_timescale": 0.0, "spectral_running": 0.0} | start
    start = {name: np.atleast_1d(value).tolist() for name, value in start.items()}
    np.savez(path, data_full=da.values, metadata=metadata, burst_parameters=start)
    return str(path)


def assert_near(results, **truth):
    statistics = results["fit_statistics"]
    for name, value in truth.items():
        miss = np.subtract(statistics["bestfit_parameters"][name], value)
        assert np.all(np.abs(miss) < 4 * np.array(statistics["bestfit_uncertainties"][name])), name


def test_it_gives_fitbursts_own_results(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = shared / "data/bursts/B0355+54_chime_generic.npz"
    assert CliRunner().invoke(main, ["fitburst", str(path)]).exit_code == 0
    ours = json.loads((tmp_path / "results_fitburst.json").read_text())
    reference = shared / "reference/B0355+54_results_fitburst.json"
    theirs = json.loads(reference.read_text())
    assert ours.keys() >= theirs.keys()
    assert ours["model_parameters"].keys() == theirs["model_parameters"].keys()
    for name, expected in theirs["fit_statistics"].items():
        if not name.startswith("bestfit"):
            assert ours["fit_statistics"][name] == pytest.approx(expected, rel=1e-6)
    errors = theirs["fit_statistics"]["bestfit_uncertainties"]
    for name, (error,) in errors.items():
        value = theirs["model_parameters"][name]
        assert ours["model_parameters"][name] == pytest.approx(value, abs=0.1 * error)
        assert ours["fit_statistics"]["bestfit_uncertainties"][name] == pytest.approx([error], 0.01)
    variances = np.diag(ours["fit_statistics"]["bestfit_covariance"])
    np.testing.assert_allclose(np.sqrt(variances), np.ravel(list(errors.values())), 0.01)
    fit = pm.open_spectrum(path).fitburst.clean().fitburst.fit(guess=reference)
    assert float(fit.dm) == pytest.approx(57.2, abs=0.2)


def test_flags_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = generic(tmp_path / "a b.npz", burst(time=TIME, arrival_time=[0.04, 0.09]))
    flags = (
        "--arrival_time 0.04 0.09 --width 0.002 0.002 --amplitude 0 0 --spectral_index -1 -1 "
        "--spectral_running -3 -3 --dm 0.1 --dm_index -2 --scattering_timescale 0.002 --outfile "
        "--fit scattering_timescale --fix spectral_running --iterations 2 --weight_range 0 30 "
        "--ref_freq 600 --preprocess --upsample_time 2 --verbose"
    )
    outcome = CliRunner().invoke(main, ["fitburst", path, *flags.split()])
    assert outcome.exit_code == 0, outcome.output
    results = json.loads((tmp_path / "results_fitburst_a b.json").read_text())
    assert_near(results, dm=0.2, scattering_timescale=4e-3, arrival_time=[0.04, 0.09])
    assert results["model_parameters"]["spectral_running"] == [-3, -3]
    assert len(results["model_parameters"]["dm"]) == 2
    assert results["fit_statistics"]["num_freq_good"] == 127
    again = run_pipeline(path, Flags(solution="results_fitburst_a b.json", **SCATTERED))[2]
    assert_near(again, arrival_time=[0.04, 0.09])


@pytest.mark.parametrize(
    ("pulse", "flags"),
    [
        ({"dm_coherent": 0, "nchan": 1024}, {"remove_smearing": True, "upsample_freq": 8}),
        (
            {},
            {
                "downsample_freq": 2,
                "downsample_time": 2,
                "upsample_time": 4,
                "weight_range": [0, 15],
            },
        ),
        ({"scintillation_bandwidth": 5.0}, {"scintillation": True}),
        ({}, {"window": 0.045}),
        ({}, {"folded": True}),
        ({}, {"preprocess": True, "variance_range": [0.0, 0.95]}),
    ],
)
def test_each_flag_keeps_the_truth(tmp_path, pulse, flags):
    path = generic(tmp_path / "a.npz", burst(time=TIME, **pulse))
    results = run_pipeline(path, Flags(**SCATTERED | flags))[2]
    assert_near(results, dm=0.2, scattering_timescale=4e-3, burst_width=2e-3, arrival_time=0.05)


def test_peak_finding(tmp_path):
    path = generic(tmp_path / "a.npz", burst(time=TIME, arrival_time=[0.04, 0.07, 0.11]))
    results = run_pipeline(path, Flags(peakfind_rms=0.5, peakfind_dist=10, **SCATTERED))[2]
    assert_near(results, arrival_time=[0.04, 0.07, 0.11])


@pytest.mark.parametrize("window", [None, 0.05])
def test_dispersed_data_give_the_total_dm(tmp_path, window):
    da = burst(
        time=np.arange(400) * 1e-3, dm=10.1, dm_incoherent=0, dm_coherent=0, arrival_time=0.15
    )
    path = generic(tmp_path / "a.npz", da, False, dm=10.0, arrival_time=0.15)
    results = run_pipeline(path, Flags(window=window, upsample_freq=4, **SCATTERED))[2]
    assert_near(results, dm=10.1, arrival_time=0.15)
