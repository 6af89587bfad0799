"""Importing, compiling and installing."""

import os
import shutil
import subprocess
import sys
import venv
import zipfile

import pytest

import pulsemorph as pm
from tests.conftest import ROOT

FIT = "import pulsemorph as pm; print(pm.simulate(nchan=16, seed=0).fitburst.fit().status.item())"


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def test_heavy_packages_load_on_first_use():
    loaded = run(sys.executable, "-c", "import pulsemorph, sys; print(*sys.modules)").stdout.split()
    heavy = {"numba", "astropy", "holoviews", "matplotlib", "bokeh", "panel", "scipy", "dask"}
    assert not heavy & set(loaded)


def test_a_single_fit_imports_nothing_from_tracking(tmp_path):
    code = """
import sys
import pulsemorph as pm
from pulsemorph.plot.report import write_fit_report

da = pm.simulate(nchan=16, seed=0)
fit = da.fitburst.fit()
fit.fitburst.summary()
fit.fitburst.save(sys.argv[1] + "/fit.nc")
write_fit_report(da, fit, sys.argv[1] + "/fit.html")
print(*sys.modules)
"""
    loaded = run(sys.executable, "-c", code, tmp_path).stdout.split()
    assert (tmp_path / "fit.nc").exists()
    assert not [name for name in loaded if name.startswith("pulsemorph.tracking")]


def test_public_names():
    assert all(getattr(pm, name) for name in pm.__all__)
    assert not hasattr(pm, "fit")


@pytest.mark.slow
def test_it_works_with_nowhere_to_cache(tmp_path):
    shutil.copytree(ROOT / "pulsemorph", tmp_path / "pulsemorph", ignore=lambda *_: ["__pycache__"])
    # Files stand where the caches would go, which stops even root from writing them.
    for folder in [tmp_path / "pulsemorph", *(tmp_path / "pulsemorph").rglob("*/")]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    done = run(sys.executable, "-c", FIT, cwd=tmp_path, env=os.environ | blocked)
    assert done.stdout == "ok\n"
    assert done.stderr.count("compiling") == 1


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_a_new_installation_runs_the_demo_and_a_fit(tmp_path, route):
    source = f"git+{ROOT.as_uri()}"
    if route == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
        (source,) = tmp_path.glob("*.whl")
        folders = {name.split("/")[0] for name in zipfile.ZipFile(source).namelist()}
        assert folders == {"pulsemorph", f"pulsemorph-{pm.__version__}.dist-info"}
    venv.create(tmp_path / "env", with_pip=True)
    scripts = tmp_path / "env" / "bin"
    run(scripts / "pip", "install", "--quiet", "--no-compile", source)
    assert " ok, " in run(scripts / "pulsemorph", "demo", "--epochs", "20", cwd=tmp_path).stdout
    archive = sorted(tmp_path.glob("demo/archives/*.ar"))[5]
    assert "status: ok" in run(scripts / "pulsemorph", "fit", archive, cwd=tmp_path).stdout
    assert len(list(tmp_path.glob("*.fit.png"))) == 1
