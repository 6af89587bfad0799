"""No single file can spoil a track, and no run can spoil another's folder."""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import pulsemorph as pm
from benchmarks.validation import interference, shapes
from pulsemorph.cli.main import main
from pulsemorph.io.folded.writing import write_archive
from pulsemorph.tracking.epochs.identity import Identity, par_mismatches
from pulsemorph.tracking.execution.folder import in_use
from pulsemorph.tracking.results.excess import quiet_level
from tests.pulses import burst

FREQ = 300 + (np.arange(16) + 0.5) * 200 / 16
NAME = "J1234+5678"


def epochs(name, snr, count, seed, first=59000, source=NAME, period=0.005):
    shape = shapes.own_shape(name, FREQ, 128, period)
    spectra = shapes.campaign(shape, snr, False, seed, epochs=count).spectra
    return [
        da.assign_coords(mjd=first + i).assign_attrs(source=source, telescope="GBT")
        for i, da in enumerate(spectra)
    ]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pulsar")
    for i, da in enumerate(epochs("cone", 100, 6, 0)):
        write_archive(da, folder / f"{i}.ar")
    return sorted(folder.iterdir())


@pytest.fixture(scope="module")
def alone(files):
    return pm.track(files, scattering=False)


@pytest.mark.slow
def test_intruders_get_a_reason_and_change_nothing(files, alone, tmp_path, rng):
    square = shapes.label(1e3 * (np.arange(128) < 64) + rng.normal(size=(16, 128)), FREQ, 0.005)
    write_archive(square.assign_coords(mjd=58990.0).assign_attrs(source=NAME), tmp_path / "cal.ar")
    header = (tmp_path / "cal.ar").read_bytes()
    (tmp_path / "cal.ar").write_bytes(header.replace(b"OBS_MODE= 'PSR", b"OBS_MODE= 'CAL"))
    others = {
        "named.ar": epochs("broad", 3000, 1, 1, 58991, source="J0437-4715"),
        "period.ar": epochs("broad", 3000, 1, 2, 58992, source="", period=0.0057),
        "mislabelled.ar": epochs("shoulder", 3000, 1, 3, 58993),
        "noisy.ar": epochs("cone", 100, 1, 4, 58994),
    }
    others["noisy.ar"][0].values += 100 * interference.red(rng, (16, 128))
    for name, (da,) in others.items():
        write_archive(da, tmp_path / name)
    shutil.copy(files[2], tmp_path / "copy.ar")
    rebinned = pm.open_spectrum(files[4]).fitburst.rebin(freq=2)
    write_archive(rebinned, tmp_path / "rebinned.ar", format="timer")
    track = pm.track([*files, *sorted(tmp_path.iterdir())], scattering=False)
    status = {
        name.rpartition("/")[2]: s
        for name, s in zip(track.file.values, track.status.values, strict=True)
    }
    assert status["cal.ar"] == "left out: a calibrator scan (its header says CAL)"
    assert status["named.ar"].startswith("left out: another pulsar (J0437-4715")
    assert "0.0057 s" in status["period.ar"]
    assert status["copy.ar"] == f"left out: a duplicate of {files[2]}"
    assert status["rebinned.ar"] == f"left out: a duplicate of {files[4]}"
    assert track.file[track.taught_shape].values.tolist() == list(map(str, files))
    moved = track.dm.values[track.taught_shape] - alone.dm.values
    assert (np.abs(moved - moved.mean()) < 0.5 * alone.dm_err).all()
    assert abs(moved.mean()) < 0.5 * alone.dm_shape_err.min()
    assert track.attrs["source"] == NAME
    summary = track.fitburst.summary()
    assert summary.endswith("5 left out")
    assert "cal.ar left out: a calibrator" in summary
    assert "learned from 6 epochs, MJD 59000.00 to 59005.00" in summary


def test_a_real_calibrator_scan(shared, campaign):
    track = pm.track([shared / "data/cases/J2108_cal.cf", *campaign[0][:3]])
    assert sum(text.startswith("left out: a calibrator") for text in track.status.values) == 1
    assert track.shape_width[0] == pytest.approx(5e-3, rel=0.1)


@pytest.mark.slow
def test_learn_from_and_exclude(files, alone):
    track = pm.track(files, learn_from=(59001, 59003.5), exclude=[files[2].name], scattering=False)
    assert track.taught_shape.values.tolist() == [False, True, False, True, False, False]
    assert track.status[2] == "left out: excluded by request"
    assert track.mjd[2] == 59002
    assert track.dm.count() == 5
    track = pm.track(files, learn_from=files[:2], exclude=(59004.5, None), scattering=False)
    assert track.taught_shape.values.tolist() == [True, True] + [False] * 4
    assert track.dm.count() == 5
    with (
        pytest.warns(pm.PulsemorphWarning, match="matches no epoch"),
        pytest.raises(pm.PulsemorphError, match="no epoch to teach"),
    ):
        pm.track(files, learn_from="typo.ar")
    for wrong in 59000, (59003, 59001):
        with pytest.raises(pm.PulsemorphError, match="MJD"):
            pm.track(files, exclude=wrong)


@pytest.mark.slow
def test_the_flags(files, tmp_path):
    arguments = [*files, "-o", tmp_path, "--shape", "template", "--noise-model", "white"]
    arguments += ["--learn-from", ":59002.5", "--exclude", files[5], "--exclude", "59003:59003.5"]
    outcome = CliRunner().invoke(main, ["track", *map(str, arguments)])
    assert (
        outcome.output.splitlines()[-1] == "4 ok, 0 no pulse, 0 not converged, 0 failed, 2 left out"
    )
    assert xr.load_dataset(tmp_path / "track.nc").taught_shape.sum() == 3


def test_a_par_file_of_another_pulsar_is_named(files, alone, tmp_path):
    par = tmp_path / "a.par"
    par.write_text("PSRJ J0437-4715\nRAJ 0:0:0\nDECJ 0:0:0\nF0 173.7\nDM 2.64\n")
    with pytest.warns(pm.PulsemorphWarning, match=r"name is J0437.*period is 0.00575.*DM is 2.64"):
        track = pm.track(files[:1], par, shape=alone)
    assert "doppler" not in track


@pytest.mark.parametrize(
    ("name", "par"),
    [
        ("B1937+21", {"PSRJ": "J1939+2134", "F0": "641.928", "DM": "71.02"}),
        ("PSR_1939+2134", {"PSR": "1937+21", "P0": "1.5578D-3"}),
        ("beam 3", {"PSRJ": "J1939+2134"}),
    ],
)
def test_other_names_of_one_pulsar_are_no_mismatch(name, par):
    assert par_mismatches(par, Identity(name, 0.00155772, 71.0)) == []


@pytest.mark.slow
def test_a_folder_in_use_is_refused(files, alone, tmp_path):
    command = [sys.executable, "-m", "pulsemorph", "track", files[0], "-o", tmp_path]
    with in_use(tmp_path), ThreadPoolExecutor() as pool:
        with pytest.raises(pm.PulsemorphError, match="in use by another run"):
            pool.submit(pm.track, files, output=tmp_path).result()
        assert (
            "in use by another run"
            in subprocess.run(command, capture_output=True, text=True).stderr
        )
    assert pm.track(files[:1], shape=alone, output=tmp_path).status == "ok"


@pytest.mark.parametrize("keep_store", [True, False])
def test_another_pulsars_results_are_not_replaced(files, alone, tmp_path, keep_store):
    pm.track(files[:1], shape=alone, output=tmp_path)
    if not keep_store:
        shutil.rmtree(tmp_path / "epochs")
    before = (tmp_path / "track.csv").read_bytes()
    other = [burst(period=0.2, nchan=16).assign_attrs(source="B0329+54")]
    with pytest.raises(pm.PulsemorphError, match=r"results of J1234\+5678.*overwrite=True"):
        pm.track(other, output=tmp_path)
    assert (tmp_path / "track.csv").read_bytes() == before
    pm.track(other, output=tmp_path, overwrite=True)
    assert pm.track(other, output=tmp_path).attrs["source"] == "B0329+54"


@pytest.mark.parametrize("quiet", [8, 20, 40])
def test_the_quiet_level_is_found_when_most_epochs_have_an_excess(rng, quiet):
    values = 5 + np.append(np.zeros(quiet), np.geomspace(8, 300, 40 - quiet)) + rng.normal(size=40)
    level, error = quiet_level(values, np.ones(40))
    assert abs(level - 5) < 3 * error < 2


def test_one_low_outlier_does_not_drag_the_quiet_level():
    values = np.array([-700.0, 300, 301, 303, 310, 315, 320])
    assert quiet_level(values, np.full(7, 30.0))[0] == pytest.approx(308, abs=5)
