"""Real archives, against what PSRCHIVE makes of them."""

from fractions import Fraction

import numpy as np
import pytest

from pulsemorph.io.opening import open_spectrum
from pulsemorph.spectra.contract import join_mjd

ARCHIVES = [
    "B1855+09_arecibo_one-channel.sm",
    "G275.4-19.7_parkes.ar",
    "J0437-4715_meerkat.ar",
    "J1341-6220_meerkat.ar",
    "J1644-4559_meerkat.ar",
    "J1713+0747_gbt_portrait.fits",
    "J1757-1854_meerkat.ar",
    "J1827-0750_meerkat.ar",
    "J1909-3744_ugmrt_59590_band3.fits",
    "J1909-3744_ugmrt_59630_band3.fits",
    "J1909-3744_ugmrt_59650_band3.fits",
    "J1909-3744_ugmrt_59650_band5.fits",
    "simulated_chime_psrfits.ar",
    "simulated_chime_stokes_dedispersed.ar",
    "simulated_chime_timer.ar",
]


def without_nyquist(values):
    return np.fft.irfft(np.fft.rfft(values.astype(float))[..., :-1], values.shape[-1])


@pytest.mark.parametrize("name", ARCHIVES)
def test_matches_psrchive(shared, name):
    truth = np.load(shared / "data/psrchive" / f"{name}.npz")
    da = open_spectrum(shared / "data/folded" / name, subints=True)
    weight = truth["weight"]
    if weight.shape[1] == da.sizes["freq"]:
        weight = weight[:, truth["channel"]]
    ours = da.values[:, truth["channel"]]
    assert np.isnan(ours[weight == 0]).all()
    expected = without_nyquist(truth["dedispersed"][weight > 0])
    assert np.abs(without_nyquist(ours[weight > 0]) - expected).max() < 1e-4 * np.ptp(expected)
    np.testing.assert_allclose(da.period, truth["period"], rtol=1e-9)
    np.testing.assert_allclose(da.duration, truth["duration"], rtol=1e-6)
    assert float(da.dm_incoherent) == pytest.approx(float(truth["dm"]))
    assert float(da.align_freq) == pytest.approx(float(truth["centre_freq"]), abs=1e-6)
    for i, (day, fraction) in enumerate(
        zip(truth["epoch_day"], truth["epoch_fraction"], strict=True)
    ):
        epoch = join_mjd(da.mjd[i], da.mjd_residual[i])
        assert abs(epoch - int(day) - Fraction(float(fraction))) * 86400 < 1e-9


@pytest.mark.parametrize("name", ARCHIVES)
def test_real_rows_need_no_realigning(shared, name):
    da = open_spectrum(shared / "data/folded" / name)
    assert "in phase" not in da.attrs.get("assumed", "")
    assert "rotated" not in da.attrs.get("assumed", "")


@pytest.mark.parametrize(
    ("name", "period", "dm", "nchan"),
    [
        ("B1933+16", 0.35874514, 158.6394, 8),
        ("B1907+10", 0.283642523, 149.822, 16),
        ("B1915+13", 0.194636977, 94.5783, 8),
    ],
)
def test_pdv(shared, name, period, dm, nchan):
    path = shared / "data/folded" / f"{name}_lofar.pdv"
    da = open_spectrum(path, period=period, dm=dm)
    assert da.shape == (nchan, 1024)
    assert da.values[-1, -1] == pytest.approx(float(path.read_text().split()[-1]))
