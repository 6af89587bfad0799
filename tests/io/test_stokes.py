"""Reading, preparing and writing the four Stokes parameters."""

import struct
import sys

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import pulsemorph as pm
from pulsemorph.cli.main import main
from pulsemorph.errors import PulsemorphWarning
from pulsemorph.io.folded.writing import write_archive
from pulsemorph.io.formats.netcdf import save
from pulsemorph.io.preparing import Masking, open_masked
from pulsemorph.spectra.stokes import derotated, faraday_angle, stokes_i
from pulsemorph.tracking.execution.integration import integrated
from tests.io import makers as m
from tests.io.folded.test_folded import mock_psrchive

FRACTIONS = np.array([1, 0.4, -0.3, 0.2])


def polarised(intensity, rm=0.0, freq=m.FREQ, zero=m.CENTRE):
    """(..., 4, channel, sample), with the angle of FRACTIONS at the frequency `zero`."""
    squared = (299.792458 / np.asarray(freq)) ** 2 - (299.792458 / zero) ** 2
    linear = (0.4 - 0.3j) * np.exp(2j * rm * squared)[..., None] * intensity
    return np.stack([intensity, linear.real, linear.imag, 0.2 * intensity], axis=-3)


def products(stokes, basis):
    i, q, u, v = np.moveaxis(stokes, -3, 0)
    planes = (i + q, i - q, u, v) if basis == "LIN" else (i + v, i - v, q, u)
    return np.stack(planes, axis=-3) / 2


def archive(path, kind, stokes, basis="LIN", **more):
    data = stokes if basis == "IQUV" else products(stokes, basis)
    if kind == "psrfits":
        cards = {"POL_TYPE": "IQUV"} if basis == "IQUV" else {}
        return m.psrfits(path, data, primary={"FD_POLN": basis}, cards=cards, **more)
    raw = bytearray(m.timer(path, data, mode=6 if basis == "IQUV" else 2, **more).read_bytes())
    struct.pack_into(">i", raw, 376, basis == "LIN")
    path.write_bytes(raw)
    return path


def assert_pulse(da, rm=0.0, atol=3e-4):
    freq = da.freq.values + np.asarray(da.coords.get("freq_offset", 0))
    expected = polarised(np.broadcast_to(m.profile(), (*freq.shape, m.NBIN)), rm, freq)
    np.testing.assert_allclose(da, np.broadcast_to(expected, da.shape), atol=atol)


@pytest.mark.parametrize("kind", ["psrfits", "timer"])
@pytest.mark.parametrize("basis", ["LIN", "CIRC", "IQUV"])
@pytest.mark.parametrize("subints", [False, True, 1])
def test_archives(path, kind, basis, subints):
    archive(path, kind, polarised(m.folded(), 3), basis)
    da = pm.open_spectrum(path, stokes=True, subints=subints)
    assert (da.dims[-3:], "".join(da.stokes.values)) == (("stokes", "freq", "phase"), "IQUV")
    assert_pulse(da, 3)
    assert (da.rm_removed, da.rm_coherent, da.rm_header) == (0, 0, 0)
    assert da.summed_subints == (3 if subints is False else 1)
    xr.testing.assert_identical(stokes_i(da), pm.open_spectrum(path, subints=subints))
    lazy = xr.open_dataarray(path, engine="pulsemorph", stokes=True, subints=subints, chunks={})
    np.testing.assert_array_equal(lazy, da)
    assert "stokes" not in lazy.freq_offset.compute().dims


@pytest.mark.parametrize("reading", [{}, {"by_noise": True}, {"subints": True}])
def test_total_intensity_decides_the_masks_and_the_weights(path, rng, reading):
    freq = np.linspace(790, 410, 64)
    levels = np.array([1, 2, 1, 1, 30, 1]).reshape(-1, 1, 1)
    noise = 0.05 * levels * rng.normal(size=(6, 64, m.NBIN))
    noise[2, 9] *= 20
    noise[:, 20] *= 20
    # The noise is polarised as the pulse is, so any other weight or mask would show.
    archive(path, "timer", polarised(m.folded(6, freq) + noise, freq=freq), freq=freq)
    masking = Masking(channels=(3,))
    da = open_masked(path, reading | {"stokes": True}, masking)
    xr.testing.assert_identical(stokes_i(da), open_masked(path, reading, masking))
    assert da.isel(freq=[3, 20]).isnull().all()
    expected = da.sel(stokes="I") * xr.DataArray(FRACTIONS, dims="stokes")
    np.testing.assert_allclose(da, expected.transpose(*da.dims), atol=0.01)
    assert da.summed_subints == (1 if "subints" in reading else 5)


@pytest.mark.parametrize("by_noise", [False, True])
def test_a_track_sums_the_four_alike(path, rng, by_noise):
    noise = rng.normal(0, [[[0.1]], [[0.3]], [[0.1]], [[0.1]]], (4, 8, m.NBIN))
    archive(path, "timer", polarised(m.folded(4) + noise))
    rows = pm.open_spectrum(path, stokes=True, subints=True)
    da = integrated([rows], by_noise)
    xr.testing.assert_allclose(stokes_i(da), integrated([stokes_i(rows)], by_noise))
    np.testing.assert_allclose(da[2], -0.3 * da[0], atol=1e-3)
    assert da.summed_subints == 4


def test_rows_at_other_frequencies_are_derotated_before_they_are_summed(path):
    freq = m.FREQ + np.array([[0], [6], [-2]])
    data = polarised(m.folded(freq=freq), 40, freq)
    m.psrfits(path, data, cards={"POL_TYPE": "IQUV", "RM": 40.0}, columns={"DAT_FREQ": freq})
    for subints in False, True:
        assert_pulse(pm.open_spectrum(path, stokes=True, subints=subints), 40)


def test_what_the_history_says(path):
    done = {"RM": [0.0, 30.0], "RM_CORR": np.int16([0, 1]), "PR_CORR": np.int16([0, 1])}
    history = m.history(0, CHAN_BW=[12.5, 50.0], CAL_MTHD=["NONE", "NONE"], **done)
    da = pm.open_spectrum(
        archive(path, "psrfits", polarised(m.folded()), before=[history]), stokes=True
    )
    assert (da.rm_header, da.rm_removed, da.rm_coherent) == (30, 30, 22.5)
    assert (da.polarisation_calibrated, da.parallactic_corrected) == (0, 1)
    unknown = pm.open_spectrum(archive(path, "psrfits", polarised(m.folded())), stokes=True)
    assert not {"polarisation_calibrated", "parallactic_corrected"} & unknown.attrs.keys()


@pytest.mark.parametrize("removed", [0, 1])
def test_the_auxiliary_rm(path, removed):
    """PSRCHIVE removes it down to infinite frequency, which turns the angle at the centre too."""
    angle = removed * 2.0 * (299.792458 / m.FREQ) ** 2
    history, columns = m.history(0, AUX_RM_C=np.int16([0, removed])), {"AUX_RM": np.full(3, 2.0)}
    data = derotated(polarised(m.folded(), 5), angle)
    archive(path, "psrfits", data, before=[history], columns=columns)
    for subints in False, True:
        da = pm.open_spectrum(path, stokes=True, subints=subints)
        assert (da.rm_header == 2).all()
        assert (da.rm_removed == 2 * removed).all()
        assert_pulse(da, 5 - 2 * removed)


def test_a_gated_archive(path):
    data = polarised(m.folded(dm=3))[..., :32]
    m.psrfits(path, data, cards={"DM": 3.0, "NBIN_PRD": 64, "POL_TYPE": "IQUV"})
    da = pm.open_spectrum(path, stokes=True)
    xr.testing.assert_identical(stokes_i(da), pm.open_spectrum(path))
    np.testing.assert_allclose(da[2], -0.3 * da[0], atol=1e-4)


@pytest.mark.parametrize("zero", [128, 0], ids=["offset", "signed"])
def test_search_mode(path, zero):
    aa = m.dispersed() // 8 * 4
    m.search_psrfits(path, np.stack([aa, aa // 2, (zero + 20 - aa // 4) % 256, 0 * aa], axis=1))
    da = pm.open_spectrum(path, dm=m.BURST_DM, stokes=True)
    xr.testing.assert_equal(stokes_i(da), pm.open_spectrum(path, dm=m.BURST_DM))
    assert "feeds are linear" in da.assumed
    np.testing.assert_allclose(da[1], da[0] / 3)
    np.testing.assert_allclose(da[2], 2 * (zero + 20) - da[0] / 3)


def test_arrays_and_netcdf(path, tmp_path, refused):
    values, axes = polarised(m.waterfall(), 9, m.BAND), {"freq": m.BAND, "sample_time": m.STEP}
    da = pm.from_array(values, freq=m.BAND, time=np.arange(48) * m.STEP, stokes=True, rm_header=9)
    np.testing.assert_array_equal(pm.open_spectrum(m.npy(path, values), stokes=True, **axes), da)
    flipped = pm.open_spectrum(m.npy(path, values.mT), stokes=True, transpose=True, **axes)
    np.testing.assert_array_equal(flipped, da)
    with refused(path, "pass stokes=True"):
        pm.open_spectrum(path, **axes)
    with pytest.raises(pm.PulsemorphError, match="pass stokes=True"):
        pm.from_array(values, freq=m.BAND, period=1)
    for each in da, da.transpose("freq", "time", "stokes"):
        save(each, tmp_path / "a.nc")
        xr.testing.assert_equal(pm.open_spectrum(tmp_path / "a.nc", stokes=True), da)
        xr.testing.assert_equal(pm.open_spectrum(tmp_path / "a.nc"), stokes_i(da))


def test_many_files(tmp_path):
    for name in "ab":
        archive(tmp_path / name, "timer", polarised(m.folded(), 3))
    for subints, count in (False, 2), (True, 6):
        stack = pm.open_spectra(tmp_path, stokes=True, subints=subints)
        assert dict(stack.sizes) == {"epoch": count, "stokes": 4, "freq": 8, "phase": m.NBIN}
        assert_pulse(stack.compute(), 3)


def test_through_psrchive(path, monkeypatch):
    module = mock_psrchive("old")
    loaded, states = module.Archive_load(""), []
    loaded.get_npol, loaded.convert_state = lambda: 4, states.append
    loaded.get_data, loaded.get_rotation_measure = lambda: polarised(m.folded(2), 3), lambda: 3.0
    monkeypatch.setitem(sys.modules, "psrchive", module)
    path.write_bytes(b"some other archive")
    da = pm.open_spectrum(path, stokes=True)
    assert (states, da.rm_header, da.rm_removed) == (["Stokes"], 3, 0)
    assert_pulse(da.dropna("freq"), 3)


@pytest.mark.parametrize("kind", m.EVERY_FORMAT)
def test_fewer_than_four_products_are_refused(path, refused, kind):
    make, options = m.EVERY_FORMAT[kind]
    with refused(
        getattr(m, kind, make)(path) if kind in ("psrfits", "timer") else make(path),
        "stokes=True needs",
    ):
        pm.open_spectrum(path, stokes=True, **options)


@pytest.mark.parametrize("make", [m.psrfits, m.timer])
def test_two_products_are_refused(path, refused, make):
    with refused(make(path, m.products(m.folded())[:, :2]), "no cross products"):
        pm.open_spectrum(path, stokes=True)


@pytest.mark.parametrize("kind", ["psrfits", "timer"])
@pytest.mark.parametrize("removed", [0, 5, 2])
def test_writing(path, kind, removed):
    values = polarised(np.tile(m.profile(), (8, 1)), 5 - removed)
    labels = {"period": m.PERIOD, "mjd": m.DAY, "dm_incoherent": m.DM, "dm_coherent": m.DM}
    da = pm.from_array(values, freq=m.FREQ, stokes=True, rm_header=5, rm_removed=removed, **labels)
    write_archive(
        da.assign_attrs(polarisation_calibrated=1, parallactic_corrected=0), path, format=kind
    )
    back = pm.open_spectrum(path, stokes=True)
    assert (back.rm_header, back.rm_removed) == (5, 5 * (removed == 5))
    assert (back.polarisation_calibrated, back.parallactic_corrected) == (1, 0)
    assert_pulse(back, 5 - float(back.rm_removed))


def test_the_commands(path, tmp_path):
    archive(path, "timer", polarised(m.folded(), 3))
    arguments = ["convert", str(path), str(tmp_path / "b.ar"), "--stokes", "--subints"]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    assert_pulse(pm.open_spectrum(tmp_path / "b.ar", stokes=True), 3)
    assert "I, Q, U, V" in CliRunner().invoke(main, ["info", str(path), "--stokes"]).output


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("removed", [0, 25])
def test_channels_are_derotated_before_they_are_averaged(path, lazy, removed):
    freq = np.linspace(775, 425, 64)
    values = polarised(np.tile(m.profile(), (64, 1)), 60 - removed, freq)
    values[2, 5] = np.nan
    rms = {"rm_header": 60, "rm_removed": removed, "mjd": m.DAY}
    da = pm.from_array(values, freq=freq, period=m.PERIOD, stokes=True, **rms)
    wide = (da.chunk(stokes=1, freq=16) if lazy else da).fitburst.rebin(freq=8).compute()
    assert_pulse(wide, 60 - removed, atol=1e-9)
    assert (wide.rm_coherent, wide.rm_removed, wide.freq_offset.dims) == (52.5, removed, ("freq",))
    write_archive(wide, path)
    assert pm.open_spectrum(path, stokes=True).rm_coherent == 52.5


@pytest.mark.parametrize("lazy", [False, True])
def test_cleaning_and_dedispersion_treat_the_four_alike(rng, lazy):
    freq, intensity = np.linspace(400, 800, 64), rng.normal(size=(64, 128))
    intensity[7] *= 10
    values = polarised(intensity, freq=freq)
    values[3, 30] *= 50
    da = pm.from_array(values, freq=freq, period=0.5, stokes=True)
    done, alone = (
        each.fitburst.clean().fitburst.dedisperse(3).fitburst.rebin(phase=2).compute()
        for each in (da.chunk(stokes=2) if lazy else da, stokes_i(da))
    )
    xr.testing.assert_allclose(stokes_i(done), alone)
    assert np.flatnonzero(done[3, :, 0].isnull()).tolist() == [7]
    np.testing.assert_allclose(done[1], 0.4 * done[0], atol=1e-12)


def test_a_lost_rm_is_noticed():
    one, other = (
        pm.from_array(polarised(m.folded(1)[0]), freq=m.FREQ, period=1, stokes=True, rm_removed=rm)
        for rm in (5, 6)
    )
    with pytest.raises(pm.PulsemorphError, match="lost rm_removed"):
        (one + other).fitburst.rebin()


@pytest.mark.parametrize("kind", ["psrfits", "timer", "search"])
@pytest.mark.parametrize("zero", [0, 128])
def test_the_data_tell_mislabelled_products_from_stokes(path, rng, kind, zero):
    def opened(levels, **options):
        if kind == "search":
            counts = rng.normal(levels, 8, (1024, 32, 4)).mT.round().astype(int) % 256
            m.search_psrfits(path, counts, cards={"POL_TYPE": "IQUV"})
            return pm.open_spectrum(path, dm=1, **options)
        data = rng.normal(levels, 8, (2, 8, m.NBIN, 4)).transpose(0, 3, 1, 2)
        return pm.open_spectrum(archive(path, kind, data, "IQUV"), **options)

    with pytest.warns(PulsemorphWarning, match="though labelled as Stokes"):
        assert opened([100, 80, zero, zero]).mean() == pytest.approx(180, abs=2)
    assert opened([100, 80, zero, zero], polarisation="IQUV").mean() == pytest.approx(100, abs=2)
    for levels in [100, zero + 15, zero, zero], [128] * 4:
        assert opened(levels).mean() == pytest.approx(levels[0], abs=2)


def test_a_bright_polarised_pulse_is_not_taken_for_two_products(path):
    broad = 1 + np.cos(2 * np.pi * m.PHASE) * np.ones((1, 8, 1))
    for pulse in broad, m.folded(1, dm=0):
        archive(path, "psrfits", np.stack([pulse, 0.9 * pulse, 0 * pulse, 0 * pulse], 1), "IQUV")
        assert pm.open_spectrum(path, dm=0).max() == pytest.approx(pulse.max(), rel=1e-3)


@pytest.mark.parametrize("name", ["FRB20190520B_parkes.ar", "J0835-4510_circular.timer"])
def test_matches_psrchive(shared, name):
    truth = np.load(shared / "data/stokes" / f"{name}.npz")
    da = pm.open_spectrum(shared / "data/stokes" / name, stokes=True, dm=0)
    live = truth["weight"] > 0
    da = da.isel(freq=truth["channel"][live])
    tolerance = 1e-5 * np.abs(truth["stokes"]).max()
    np.testing.assert_allclose(da, truth["stokes"][:, live], atol=tolerance)
    angle = faraday_angle(truth["rm"], da.freq.values, float(da.align_freq))
    np.testing.assert_allclose(
        derotated(da.values, angle), truth["derotated"][:, live], atol=tolerance
    )


def test_a_file_that_pam_has_corrected(shared):
    corrected, plain = (
        pm.open_spectrum(shared / f"data/stokes/J0835-4510_{name}", stokes=True)
        for name in ("rm_corrected.ar", "circular.timer")
    )
    assert (corrected.rm_removed, plain.rm_removed) == (39.4, 0)
    assert corrected.polarisation_calibrated == corrected.parallactic_corrected == 1
    angle = faraday_angle(39.4, plain.freq.values, float(plain.align_freq))
    np.testing.assert_allclose(
        derotated(plain.values, angle), corrected, atol=2e-4 * float(plain.max())
    )
