"""Search-mode files and cut-out bursts."""

import io
import os
import pickle
import tracemalloc

import numpy as np
import pytest
import xarray as xr

from pulsemorph.errors import FormatError, PulsemorphWarning
from pulsemorph.io.common.unpickling import load_plain
from pulsemorph.io.formats.fitburst_npz import load_generic
from pulsemorph.io.opening import open_spectrum
from pulsemorph.io.search_mode import recording as search
from tests.io import makers as m

ARRIVAL = (m.BURST_SAMPLE + 0.5) * m.STEP


def assert_cut_from(da, counts, freq=m.BAND):
    samples = np.rint(da.time.values / m.STEP - 0.5).astype(int)
    assert abs(samples[samples.size // 2] - m.BURST_SAMPLE) <= 1
    expected = counts[samples + m.lags(freq)[:, None], np.arange(freq.size)[:, None]]
    np.testing.assert_array_equal(da, expected)
    np.testing.assert_allclose(da.freq, freq)


def peak_time(da):
    return float(da.mean("freq").idxmax("time"))


@pytest.mark.parametrize("make", [m.sigproc, m.search_psrfits])
@pytest.mark.parametrize("nbits", [1, 2, 4, 8, 16, 32])
def test_every_depth(path, make, nbits):
    da = open_spectrum(make(path, nbits=nbits), dm=m.BURST_DM)
    assert_cut_from(da, m.dispersed(nbits))


def test_time_offset_holds_what_whole_samples_leave(path):
    da = open_spectrum(m.sigproc(path), dm=m.BURST_DM, time=ARRIVAL, window=0.05)
    delays = m.K * m.BURST_DM * (m.BAND**-2 - 1500.0**-2)
    np.testing.assert_allclose(da.time_offset + delays, m.lags() * m.STEP, atol=1e-12)
    assert (da.sizes["time"], da.align_freq, da.mjd) == (50, 1500, m.DAY + 0.5)
    assert (da.source, da.ra, da.dec) == ("FRB 1", "12:34:56.7000", "-00:30:00.0000")


def test_sigproc_quirks(path, refused):
    counts = m.dispersed()
    m.sigproc(path, counts - 128, signed=-1, nsamples=900)
    assert_cut_from(open_spectrum(path, dm=m.BURST_DM), counts - 128)
    with refused(path, "-0.08 to 0.9"):
        open_spectrum(path, dm=m.BURST_DM, time=0.95)
    assert_cut_from(open_spectrum(m.sigproc(path, refdm=m.BURST_DM)), counts)
    uneven = np.delete(1180.0 + 8 * np.arange(40), range(10, 18))
    counts = m.dispersed(freq=uneven)
    m.sigproc(path, counts, channels=uneven)
    assert_cut_from(open_spectrum(path, dm=m.BURST_DM), counts, uneven)
    with refused(path, "claims"):
        open_spectrum(m.sigproc(path, nsamples=2**31 - 1), dm=0)


def test_sigproc_products_need_a_label(path, refused):
    counts = m.dispersed()
    m.sigproc(path, np.stack([counts, counts // 2], axis=1), nifs=2)
    with refused(path, "polarisation="):
        open_spectrum(path, dm=m.BURST_DM)
    assert_cut_from(open_spectrum(path, dm=m.BURST_DM, polarisation="AABB"), counts + counts // 2)


def test_search_psrfits_scales_products_and_weights(path):
    counts = m.dispersed(4)
    weights = np.ones((4, 32), "f4")
    weights[:, 5] = 0
    columns = {"DAT_SCL": np.full((4, 128), 2, "f4"), "DAT_OFFS": np.full((4, 128), 10, "f4")}
    four = np.stack([counts, counts // 2, 15 - counts, 15 - counts], axis=1)
    m.search_psrfits(path, four, 4, cards={"ZERO_OFF": 7.5}, columns=columns | {"DAT_WTS": weights})
    expected = 2.0 * (counts + counts // 2 - 15) + 20
    expected[:, 5] = np.nan
    assert_cut_from(open_spectrum(path, dm=m.BURST_DM), expected)


def test_search_psrfits_padding_gaps_and_later_files(path):
    counts = m.dispersed()
    counts[1000:] = 0
    da = open_spectrum(m.search_psrfits(path, counts), dm=0, time=0.99)
    assert da.time[-1] == pytest.approx(0.9995)
    m.search_psrfits(path, columns={"OFFS_SUB": np.array([10.5, 11.5, 13.5, 14.5]) * 0.256})
    da = open_spectrum(path, dm=0, time=0.64, window=0.4)
    assert m.seconds(da) == pytest.approx(2.56, abs=1e-9)
    assert da[0].isnull().sum() == 256
    assert da[0].sel(time=0.7685, method="nearest") == m.dispersed()[512, 0]


@pytest.mark.parametrize("sample", [3, 2047, 2052, 3900, 7990])
def test_the_search_sees_across_blocks_and_to_the_ends(path, monkeypatch, sample):
    monkeypatch.setattr(search, "_BLOCK_VALUES", 2**13)
    monkeypatch.setattr(search, "_SEARCH_SAMPLES", 2**11)
    da = open_spectrum(m.sigproc(path, m.dispersed(8, 8000, sample=sample)), dm=m.BURST_DM)
    assert peak_time(da) == pytest.approx((sample + 0.5) * m.STEP, abs=1.1 * m.STEP)


def test_a_wide_pulse_gets_a_long_window(path):
    m.sigproc(path, m.dispersed(8, 8000, sample=4000, width=61))
    for time in (None, 4.0):
        assert open_spectrum(path, dm=m.BURST_DM, time=time).sizes["time"] > 1000


def test_a_long_file_is_never_held_whole(path, monkeypatch):
    monkeypatch.setattr(search, "_BLOCK_VALUES", 2**15)
    monkeypatch.setattr(search, "_SEARCH_SAMPLES", 2**13)
    m.sigproc(path, m.dispersed(32, 2**17), nbits=32)
    tracemalloc.start()
    da = open_spectrum(path, dm=m.BURST_DM)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 4
    assert peak_time(da) == pytest.approx(ARRIVAL, abs=1.1 * m.STEP)


def test_no_dm_is_warned_of(path):
    with pytest.warns(PulsemorphWarning, match="Pass dm="):
        assert open_spectrum(m.sigproc(path)).dm_incoherent == 0


@pytest.mark.parametrize("writer", [np.savez, np.savez_compressed])
def test_generic(path, writer):
    da = open_spectrum(m.generic(path, writer=writer))
    np.testing.assert_array_equal(da.dropna("freq"), np.delete(m.waterfall(), 3, axis=0))
    np.testing.assert_allclose(da.freq, m.BAND)
    assert (da.time[0], da.dm_incoherent, da.mjd) == (0, m.BURST_DM, m.DAY + 0.5)
    data, metadata, parameters = load_generic(path)
    np.testing.assert_array_equal(data, m.waterfall())
    assert metadata["bad_chans"] == [3]
    assert parameters == {"dm": [100.0], "ref_freq": [1400.0], "arrival_time": [0.02, 0.03]}


def test_a_dispersed_generic_file_is_dedispersed(path):
    da = open_spectrum(m.generic(path, m.dispersed(width=1).T, is_dedispersed=False))
    assert peak_time(da) == pytest.approx(m.BURST_SAMPLE * m.STEP)


class Command:
    def __init__(self, *call):
        self.call = call

    def __reduce__(self):
        return self.call


def test_a_pickle_runs_nothing(path, tmp_path, refused):
    m.generic(path, extra=Command(os.mkdir, (str(tmp_path / "made"),)))
    with refused(path, r"\.mkdir, which is refused"):
        open_spectrum(path)
    assert not (tmp_path / "made").exists()


def test_a_pickle_cannot_allocate_or_multiply(path, refused):
    with refused(path, "damaged"):
        open_spectrum(m.generic(path, extra=Command(np.ndarray, ((2**40,),))))
    nested = np.zeros(2**17)
    for _ in range(40):
        nested = [nested, nested]
    with pytest.raises(FormatError, match="items"):
        load_plain(pickle.dumps(nested))


@pytest.mark.parametrize("protocol", [2, 3, 4, 5])
def test_plain_pickles_load(protocol):
    arrays = [np.arange(6.0).reshape(2, 3).T, np.arange(3, dtype=">i2"), np.array(["a", "bc"])]
    arrays += [np.array([None, 1], object), np.array([])]
    plain = [np.float32(1.5), np.bool_(True), np.str_("é"), {1}, (2, None), 1j, b"x"]
    raw = pickle.dumps({"arrays": arrays, "plain": plain}, protocol)
    # NumPy 1 has another name for its core, and old protocols spell names as lines of text.
    for variant in [raw, raw.replace(b"numpy._core", b"numpy.core")][: 1 + (protocol < 4)]:
        loaded = load_plain(variant)
        assert loaded["plain"] == plain
        for ours, theirs in zip(loaded["arrays"], arrays, strict=True):
            np.testing.assert_array_equal(ours, theirs)


def test_bare_arrays(path, refused):
    m.npy(path, m.waterfall().T)
    axes = {"freq": (1500, 1252), "transpose": True}
    da = open_spectrum(path, sample_time=m.STEP, dm=5, **axes)
    np.testing.assert_array_equal(da, m.waterfall())
    np.testing.assert_allclose(da.freq, m.BAND)
    assert (da.time[20], da.dm_incoherent) == (20 * m.STEP, 5)
    assert open_spectrum(path, period=2, **axes).dims == ("freq", "phase")
    with refused(path, "Pass freq="):
        open_spectrum(path)
    with refused(path, "transpose=True"):
        open_spectrum(path, freq=m.BAND, sample_time=m.STEP)
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**4, 10**5)}
    np.lib.format.write_array_header_1_0(header, claim)
    path.write_bytes(header.getvalue())
    with refused(path, "claims 8,000,000,128 bytes"):
        open_spectrum(path, period=2, **axes)


@pytest.mark.parametrize("quirk", [{}, {"spec": False}, {"rising": True}])
def test_chime_frb_rows_get_their_own_frequencies(path, quirk):
    da = open_spectrum(m.chime_frb(path, **quirk))
    np.testing.assert_array_equal(da.sel(freq=m.BAND), m.waterfall())
    assert da.time[1] == pytest.approx(0.98304e-3)
    assert (da.source, da.dm_incoherent) == ("FRB20200101A", m.BURST_DM)


def test_the_two_real_frb_files_agree(shared):
    fil, fits = (
        open_spectrum(shared / f"data/bursts/FRB180417_askap.{suffix}", dm=475.3)
        for suffix in ("fil", "fits")
    )
    xr.testing.assert_allclose(fil.drop_vars("mjd_residual"), fits.drop_vars("mjd_residual"))
    assert peak_time(fil) / float(fil.time[1] - fil.time[0]) == pytest.approx(1602.5, abs=1)
    assert "S/N 15" in fil.assumed


def test_real_noise_agrees_between_depths_and_holds_no_pulse(shared):
    folder = shared / "data/bursts"
    paths = [folder / f"noise_parkes_{n}bit.fil" for n in (1, 2, 4)]
    for path in [*paths, folder / "noise_parkes_4bit_4pol.sf"]:
        assert "noise alone" in open_spectrum(path, dm=56.7).assumed
    cuts = [open_spectrum(path, dm=0, time=1, window=0.1) for path in paths]
    assert np.corrcoef([(da - da.mean("time")).values.ravel() for da in cuts]).min() > 0.6


def test_real_arrays(shared):
    folder = shared / "data/bursts"
    ends = 400.1953125 + 3.125 * np.array([0.5, 127.5])
    bare = open_spectrum(folder / "B0355+54_chime.npy", freq=ends, sample_time=0.98304e-3)
    generic = open_spectrum(folder / "B0355+54_chime_generic.npz")
    np.testing.assert_allclose(bare.freq, generic.freq)
    assert peak_time(bare) == pytest.approx(peak_time(generic))
    askap = open_spectrum(
        folder / "FRB20220610A_askap.npy", freq=(1437.5, 1105.5), sample_time=5e-5
    )
    assert peak_time(askap) == pytest.approx(435 * 5e-5, abs=1.1 * 5e-5)


@pytest.mark.parametrize("make", [m.sigproc, m.search_psrfits])
@pytest.mark.parametrize("time", [None, -0.0295])
def test_a_sweep_that_starts_before_the_file(path, refused, make, time):
    make(path, m.dispersed(nsample=1536)[m.BURST_SAMPLE + 30 :][:1024])
    da = open_spectrum(path, dm=m.BURST_DM, time=time)
    pulse = da.sel(time=-0.0295, method="nearest")
    np.testing.assert_array_equal(pulse, np.where(m.lags() >= 30, 255, np.nan))
    assert "may be no pulse" not in da.assumed
    with refused(path, "outside it.*-0.0"):
        open_spectrum(path, dm=m.BURST_DM, time=-0.2)


@pytest.mark.parametrize(
    ("nbits", "channels"), [(8, slice(None)), (8, slice(8, 24)), (2, slice(None))]
)
def test_blocks_of_zeros_are_no_data(path, rng, nbits, channels):
    level, sigma = (100, 4) if nbits == 8 else (1.5, 0.8)
    values = rng.normal(size=(2048, m.BAND.size))
    for offset in range(-2, 2):
        values[m.BURST_SAMPLE + m.lags() + offset, np.arange(m.BAND.size)] += 1.2
    counts = np.rint(level + sigma * values).clip(0, 2**nbits - 1).astype(int)
    counts[np.arange(2048) % 400 < 40, channels] = 0
    da = open_spectrum(m.sigproc(path, counts, nbits), dm=m.BURST_DM)
    assert "may be no pulse" not in da.assumed
    assert float(da.time.mean()) == pytest.approx(m.BURST_SAMPLE * m.STEP, abs=0.003)
    assert 30 < da[12].isnull().sum() < 46


def test_a_blip_in_the_last_few_channels_of_a_sweep_does_not_beat_a_pulse(path, rng):
    values = rng.normal(size=(2048, m.BAND.size))
    values[m.BURST_SAMPLE + m.lags(), np.arange(m.BAND.size)] += 1.8
    values[-1, m.lags() == 0] += 16
    counts = np.rint(100 + 4 * values).astype(int)
    da = open_spectrum(m.sigproc(path, counts), dm=m.BURST_DM)
    assert float(da.time.mean()) == pytest.approx(m.BURST_SAMPLE * m.STEP, abs=0.003)


def test_the_zeros_around_a_pulse_without_noise_are_data(path):
    counts = 255 * (m.dispersed() == 255)
    assert open_spectrum(m.sigproc(path, counts), dm=m.BURST_DM).notnull().all()
