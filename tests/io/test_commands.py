"""`pulsemorph info` and `pulsemorph convert`."""

import numpy as np
import pytest
from click.testing import CliRunner

from pulsemorph.cli.common.messages import with_flags
from pulsemorph.cli.main import main
from pulsemorph.io.opening import open_spectrum
from tests.conftest import ROOT
from tests.io import makers as m


def run(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def flags(options):
    return [w for k, v in options.items() for w in ("--" + k.replace("_", "-"), *np.ravel(v))]


@pytest.mark.parametrize("kind", m.EVERY_FORMAT)
def test_info_and_convert(path, tmp_path, kind):
    make, options = m.EVERY_FORMAT[kind]
    da = open_spectrum(make(path), **options)
    shown = run("info", path, *flags(options))
    assert shown.exit_code == 0
    for line in (kind, f"{da.sizes['freq']} from", *da.attrs.get("assumed", "").splitlines()):
        assert with_flags(line) in shown.stdout
    assert run("convert", path, tmp_path / "out.nc", *flags(options)).exit_code == 0
    assert open_spectrum(tmp_path / "out.nc").equals(da)


def test_convert_to_an_archive(path, tmp_path):
    assert run("convert", m.timer(path), tmp_path / "out.ar", "--subints").exit_code == 0
    back = open_spectrum(tmp_path / "out.ar", subints=True)
    np.testing.assert_allclose(back, m.folded(dm=0), atol=2e-4)


def test_dispersed_reaches_the_reader(path, tmp_path):
    options = ("--period", m.PERIOD, "--dm", m.DM, "--dispersed", "--subint", 0)
    assert run("convert", m.pdv(path, m.folded()), tmp_path / "out.nc", *options).exit_code == 0
    np.testing.assert_allclose(open_spectrum(tmp_path / "out.nc")[0], m.profile(), atol=1e-4)


def test_convert_refuses_its_own_input_and_unknown_suffixes(path, tmp_path):
    raw = m.timer(path).read_bytes()
    assert "is the input" in run("convert", path, path, "--format", "timer").stderr
    assert "--format" in run("convert", path, tmp_path / "out.xyz").stderr
    assert path.read_bytes() == raw


def test_a_bad_file_is_one_line_and_a_failure_but_stops_no_other(path, tmp_path):
    path.write_bytes(m.timer(path).read_bytes()[:2000])
    shown = run("info", path, m.psrfits(tmp_path / "good"))
    assert "psrfits" in shown.stdout
    for result in (shown, run("convert", path, tmp_path / "out.nc")):
        assert result.exit_code == 1
        assert result.stderr.startswith(f"Error: {path}: is cut off")
        assert result.stderr.count("\n") == 1


@pytest.mark.parametrize(("name", "words"), [("fit", "scattering"), ("track", "2 ok")])
def test_info_describes_results(name, words):
    shown = run("info", ROOT / f"tests/fixtures/format-1/{name}.nc")
    assert shown.exit_code == 0
    assert f"a pulsemorph {name}" in shown.stdout
    assert words in shown.stdout


@pytest.mark.parametrize(
    "size",
    [("--nchan", 10**8), ("--nbin", 10**9, "--period", 1), ("--campaign", 1, "--nchan", 10**8)],
)
def test_a_huge_simulation_is_refused(tmp_path, size):
    shown = run("simulate", "-o", tmp_path / "a.nc", *size)
    assert (shown.exit_code, "too many to simulate" in shown.stderr) == (1, True)


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("(set dedispersed=).", "(set --dedispersed or --dispersed)."),
        ("with dedispersed=False.", "with --dispersed."),
        ("(align=False turns this off)", "(--no-align turns this off)"),
        ("Pass polarisation='AABB' to", "Pass --polarisation AABB to"),
        ('Try free=["drift"] or scattering=False.', "Try --free drift or --no-scattering."),
        ('Try fix={"dm": 30}.', "Try --fix dm=30."),
        ("subints=9 selects nothing", "--subint 9 selects nothing"),
        ("use mask=(low, high).", "use --mask LOW:HIGH."),
        ("pm.from_array(np.load(path)['a'], freq=...)",) * 2,
    ],
)
def test_messages_name_flags(python, shell):
    assert with_flags(python) == shell
