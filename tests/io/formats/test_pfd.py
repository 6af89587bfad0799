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


def test_parts_have_no_date_since_the_file_holds_no_predictor(path):
    for choice in (True, 1):
        assert "mjd" not in open_spectrum(m.pfd(path), subints=choice).coords
