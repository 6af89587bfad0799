"""The files of PRESTO's prepfold."""

import numpy as np
import pytest

from pulsemorph.io.opening import open_spectrum
from tests.io import makers as m

TOPS = m.FREQ[::-1] + 12.5
# Where the pulse lies at the top of the band, to which everything is aligned.
AT_TOP = 0.3 + m.K * m.DM * (TOPS[-1] ** -2 - m.CENTRE**-2) / m.PERIOD


def assert_pulse(da):
    np.testing.assert_allclose(da, np.broadcast_to(m.profile(AT_TOP), da.shape), atol=2e-4)


@pytest.mark.parametrize("quirk", [{}, {"order": ">"}, {"position": False}])
def test_sub_bands_are_aligned_to_their_highest_channel(path, quirk):
    da = open_spectrum(m.pfd(path, **quirk))
    assert_pulse(da)
    np.testing.assert_allclose(da.freq, m.FREQ[::-1])
    np.testing.assert_allclose(da.channel_width, 50)
    assert (da.period, da.duration, da.mjd, da.align_freq) == (m.PERIOD, 30, m.DAY + 0.5, TOPS[-1])
    assert (da.source, da.telescope) == ("J0000+0000", "GBT")
    assert da.attrs.get("dec") == ("-00:30:00.0000" if quirk.get("position", True) else None)


def test_the_smearing_follows_the_folding_dm_and_what_was_folded(path):
    assert open_spectrum(m.pfd(path, best_dm=20.5)).dm_coherent == m.DM / 2
    assert open_spectrum(m.pfd(path, name="x.sub0000")).dm_coherent == m.DM


def test_the_best_period_is_applied(path):
    best = m.PERIOD * (1 + 1e-3)
    late = np.array([5, 15, 25]) * (1 / m.PERIOD - 1 / best)
    m.pfd(path, m.folded(freq=TOPS, centre=0.3 + late), best_period=best)
    assert_pulse(open_spectrum(path, align=False))


def test_a_barycentric_fold_is_given_at_the_telescope(path):
    da = open_spectrum(m.pfd(path, barycentric=1, recession=1e-4))
    assert float(da.period) == pytest.approx(m.PERIOD * 1.0001, rel=1e-12)
    assert float(da.dm_incoherent) == pytest.approx(m.DM / 1.0001**2, rel=1e-12)


def test_a_time_series_has_a_date_only_if_its_band_is_given(path, refused):
    m.pfd(path, np.tile(m.profile(), (3, 1, 1)), name="x.dat")
    da = open_spectrum(path)
    np.testing.assert_allclose(da[0], m.profile(), atol=1e-6)
    assert (da.freq, da.dm_incoherent, da.dm_coherent) == (412.5, m.DM, m.DM)
    assert "mjd" not in da.coords
    dated = open_spectrum(path, freq=(412.5, 787.5))
    np.testing.assert_allclose(dated, da, atol=1e-5)
    assert (dated.freq, dated.channel_width, dated.align_freq) == (600, 400, 787.5)
    assert dated.mjd == m.DAY + 0.5
    with refused(m.pfd(path), "Leave out freq="):
        open_spectrum(path, freq=(412.5, 787.5))


@pytest.mark.parametrize("clean", [False, True])
def test_sparse_events_are_all_counted(path, rng, clean):
    counts = rng.poisson(0.02 + 3 * m.profile() * np.linspace(0, 1, 40)[:, None, None] ** 2)
    m.pfd(path, counts, name="x.events", band=(0, 0), best_dm=0)
    da = open_spectrum(path, clean=clean)
    assert "no radio frequency" in da.assumed
    np.testing.assert_allclose(da, counts.mean(axis=0), atol=1e-5)


def test_parts_have_no_date_since_the_file_holds_no_predictor(path):
    for choice in (True, 1):
        assert "mjd" not in open_spectrum(m.pfd(path), subints=choice).coords
