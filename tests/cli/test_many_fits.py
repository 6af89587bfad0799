"""`pulsemorph fit` on many files."""

import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

from pulsemorph.cli.main import main
from tests.io import makers as m


def run(*arguments):
    return CliRunner().invoke(main, ["fit", *map(str, arguments)])


@pytest.fixture
def bursts(tmp_path):
    for index, name in enumerate(["a/x.h5", "a/=y\r.h5", "b/x.h5"]):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        m.catalog2(tmp_path / name, seed=index, calibrated=index != 1, tns_name=f"={index}")
    (tmp_path / "b/bad.h5").write_bytes((tmp_path / "b/x.h5").read_bytes()[:5000])
    return tmp_path / "a", tmp_path / "b"


@pytest.mark.parametrize("where", ["auto", pytest.param("processes", marks=pytest.mark.slow)])
def test_one_table_despite_a_bad_file(bursts, tmp_path, where):
    done = run(*bursts, "-o", tmp_path / "out", "--stored-guess", "--scheduler", where)
    assert (done.exit_code, "3 ok, 1 failed" in done.output) == (0, True)
    table = pd.read_csv(tmp_path / "out/fits.csv")
    assert table.file.tolist() == [str(p) for folder in bursts for p in sorted(folder.iterdir())]
    assert "cut off" in table.status[2]
    good = table[table.status == "ok"]
    assert good.source.tolist() == ["'=1", "'=0", "'=2"]
    assert (abs(good.dm - 500.2) < 4 * good.dm_err).all()
    assert good.fluence_jy_ms.tolist() == pytest.approx([float("nan"), 3, 3], rel=0.15, nan_ok=True)
    assert [xr.load_dataset(name).dm for name in good.result] == pytest.approx(good.dm.tolist())
    assert not list((tmp_path / "out").glob("*.png"))


def test_a_bad_option_is_said_once(bursts, tmp_path):
    done = run(bursts[0], "-o", tmp_path / "out", "--spectrum", "flat")
    assert (done.exit_code, done.output.count("flat")) == (1, 1)
    assert not (tmp_path / "out").exists()
    assert "ends in .csv" in run(*bursts, "-o", tmp_path / "a.nc").output


def test_a_folder_of_one_file_and_its_earlier_result(tmp_path):
    m.catalog2(tmp_path / "x.h5")
    for _ in range(2):
        assert run(tmp_path, "-o", tmp_path, "--components", 1).exit_code == 0
        assert len(pd.read_csv(tmp_path / "fits.csv")) == 1
