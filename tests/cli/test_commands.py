"""The commands that fit, track and simulate."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.table import Table
from click.testing import CliRunner

from benchmarks.validation import eclipses
from pulsemorph.cli.common.messages import with_flags
from pulsemorph.cli.main import main
from pulsemorph.io.folded.writing import write_archive
from tests.conftest import ROOT


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, code=0):
        words = [
            word
            for text in arguments
            for word in (text.split() if isinstance(text, str) else [str(text)])
        ]
        outcome = CliRunner().invoke(main, words, catch_exceptions=False)
        assert outcome.exit_code == code, outcome.output
        return outcome.output

    return invoke


@pytest.mark.slow
def test_fit_a_real_archive(run, shared, tmp_path):
    output = run("fit", shared / "data/folded/J1341-6220_meerkat.ar")
    for word in "masked:", "dm ", "scattering_timescale", "burst_width", "+/-":
        assert word in output
    assert 717.8 < xr.load_dataset("J1341-6220_meerkat.fit.nc").dm < 718.7
    assert (tmp_path / "J1341-6220_meerkat.fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_simulate_then_fit_with_options(run, tmp_path):
    run("simulate -o a.ar --period 0.5 --nchan 64 --set dm=50 --set arrival_time=0.1,0.3")
    (tmp_path / "mask.txt").write_text("channels 60-63\n")
    output = run(
        "fit a.ar -o out/b.nc --no-plot --report --mask 400:450 --mask-file mask.txt",
        "--fix spectral_running=0 --bounds dm=49: --guess arrival_time=0.1,0.3 --no-scattering",
        "--ref-freq 500 --upsample 2 2 --unweighted",
    )
    assert "12 by request" in output
    fit = xr.load_dataset("out/b.nc")
    assert fit.arrival_time.values == pytest.approx([0.1, 0.3], abs=2e-3)
    assert (fit.ref_freq, fit.spectral_running[1]) == (500, 0)
    assert (tmp_path / "out/b.html").exists()


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("fit absent.ar", 1, "absent.ar"),
        ("fit a.nc --fix tau=1", 1, "Unknown parameter 'tau'"),
        ("fit a.nc --fix dm", 2, "NAME=VALUE"),
        ("fit a.nc --mask 400", 2, "LOW:HIGH"),
        ("fit a.nc -o a.nc", 2, "would replace"),
        ("fit a.nc --mask 0:9999", 1, "masked"),
        ("fit a.nc --period 1", 1, "--period"),
        ("fitburst a.nc", 1, "a.nc"),
        ("simulate -o b.ar", 2, "--period"),
        ("track a.nc --par absent.par", 1, "absent.par"),
        ("track a.nc --integration long", 2, "--integration"),
        ("track a.nc --bands many", 2, "--bands"),
        ("track absent.ar also.ar", 1, "absent.ar"),
    ],
)
def test_errors_are_messages(run, arguments, code, message):
    run("simulate -o a.nc --nchan 16")
    assert message in run(arguments, code=code)


@pytest.mark.slow
def test_demo_writes_the_table_the_toas_and_the_figure(run, tmp_path):
    output = run("demo --epochs 8")
    assert output.splitlines()[-1] == "6 ok, 2 no pulse, 0 not converged, 0 failed"
    table = pd.read_csv("demo/track.csv")
    truth = pd.read_csv("demo/archives/truth.csv")
    assert (abs(table.dm - truth.dm) < 4 * table.dm_total_err).sum() == 6
    assert (tmp_path / "demo/track.tim").read_text().count("-pp_dme") == 6
    for name in "track.png", "track.ecsv", "track.dmx", "subbands.tim", "residuals.png":
        assert name in output and (tmp_path / "demo" / name).exists()


@pytest.mark.slow
def test_one_command_gives_the_figure_and_table_of_an_eclipse(run, tmp_path):
    observation = eclipses.observe(replace(eclipses.SUBINTS, tail=0), 2)
    (tmp_path / "pulsar.par").write_text(observation.par)
    write_archive(observation.spectra.assign_coords(duration=120.0), tmp_path / "data/a.ar")
    assert "add --subints" in run("track data --par pulsar.par -o whole")
    assert Table.read(tmp_path / "whole/eclipse.ecsv")["status"][0] == "uncertain"
    assert (tmp_path / "whole/eclipse.png").exists()
    output = run(
        "track data --par pulsar.par --integration auto --phase connected --bands 2 "
        "--no-scattering --pulsar-mass 1.8 --inclination 70 --report"
    )
    assert "eclipse: ok" in output and "dm is from the whole delay" in output
    table = Table.read(tmp_path / "track/eclipse.ecsv")
    assert (table["pulsar_mass"][0], table["inclination"][0]) == (1.8, 70)
    report = (tmp_path / "track/track.html").read_text()
    assert all(f">{name}</th>" in report for name in ("Orbital phase", "Flux", "Excess DM"))
    assert len(table) == 3 and (tmp_path / "track/eclipse.png").exists()
    assert abs(table["duration"][0] - np.ptp(observation.edges())) < 3 * table["duration_err"][0]
    assert (tmp_path / "track/eclipse.pdf").read_bytes().startswith(b"%PDF")
    (tmp_path / "pulsar.par").rename(tmp_path / "data/pulsar.par")
    forgetful = run("track data")
    assert "add --par data/pulsar.par" in forgetful and "removed" in forgetful
    assert not (tmp_path / "track/eclipse.pdf").exists()


@pytest.mark.slow
def test_a_fit_is_drawn_without_the_interactive_libraries(run, tmp_path):
    run("simulate -o a.nc --nchan 16")
    code = (
        "import sys; from pulsemorph.cli.main import main; "
        "main(['fit', 'a.nc', '--components', '1'], standalone_mode=False); "
        "assert not {'bokeh', 'panel', 'holoviews'} & set(sys.modules)"
    )
    subprocess.run(
        [sys.executable, "-c", code], check=True, env=os.environ | {"PYTHONPATH": str(ROOT)}
    )
    assert (tmp_path / "a.fit.png").exists()


def test_messages_name_flags():
    text = 'Pass freq= and sample_time=, or set dm_coherent=30; bounds={"dm": ...} in a/dm=3.ar'
    flags = (
        "Pass --freq and --sample-time, or set --dm-coherent 30; --bounds dm=LOW:HIGH in a/dm=3.ar"
    )
    assert with_flags(text) == flags


def test_a_filterbank_needs_its_dm(run, shared):
    assert "--dm" in run("fit", shared / "data/bursts/FRB180417_askap.fil", code=2)
