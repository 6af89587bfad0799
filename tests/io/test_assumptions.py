"""What a file does not say, or says ambiguously, is tested against its data."""

import netCDF4
import numpy as np
import pytest
from astropy.io import fits

import pulsemorph as pm
from pulsemorph.errors import PulsemorphWarning
from pulsemorph.io.opening import open_spectrum
from tests.io import makers as m

pytestmark = pytest.mark.filterwarnings("error::pulsemorph.errors.PulsemorphWarning")
PDV = {"period": m.PERIOD, "dm": m.DM}


def test_dispersed_pdv_text_is_noticed(path, rng):
    m.pdv(path, m.folded(1) + 0.1 * rng.normal(size=(1, 8, m.NBIN)))
    with pytest.warns(PulsemorphWarning, match="not yet dedispersed"):
        da = open_spectrum(path, **PDV)
    np.testing.assert_allclose(da.mean("freq"), m.profile(), atol=0.15)
    with pytest.warns(PulsemorphWarning, match="better with dedispersed=False"):
        kept = open_spectrum(path, dedispersed=True, **PDV)
    assert kept.mean("freq").max() < 0.5


def test_dedispersed_pdv_text_is_not_overridden_by_red_noise(path, rng):
    for _ in range(10):
        red = np.cumsum(rng.normal(size=(1, 8, m.NBIN)), axis=2)
        assert "already" in open_spectrum(m.pdv(path, m.folded(1, dm=0) + red), **PDV).assumed
    with pytest.warns(PulsemorphWarning, match="better with dedispersed=True"):
        open_spectrum(m.pdv(path), dedispersed=False, **PDV)


def burst(rng, dm, sample=300, height=3.0):
    values = np.zeros((1024, m.BAND.size))
    lags = np.rint(m.K * dm * (m.BAND**-2 - m.BAND[0] ** -2) / m.STEP).astype(int)
    for step in (-1, 0, 1):
        values[sample + lags + step, np.arange(m.BAND.size)] = height
    return values + (rng.normal(size=values.shape) if rng else 0)


def arrival(da):
    profile = da.mean("freq").rolling(time=3, center=True).mean()
    assert profile.max() > 2.5
    return float(profile.idxmax())


@pytest.mark.parametrize("time", [None, 0.3])
@pytest.mark.parametrize("dm", [80, 100, 120])
def test_a_filterbank_that_is_dedispersed_at_refdm(path, rng, dm, time):
    m.sigproc(path, burst(rng, dm - 100), 32, refdm=100.0)
    with pytest.warns(PulsemorphWarning, match="already dedispersed"):
        da = open_spectrum(path, dm=dm, time=time)
    assert (arrival(da), da.dm_incoherent) == (pytest.approx(0.3005), dm)
    assert abs(da.time_offset).max() <= m.STEP / 2
    assert arrival(open_spectrum(path, dm=dm, time=time, dedispersed=True)) == arrival(da)


def test_what_the_user_says_of_a_filterbank_stands(path, rng):
    m.sigproc(path, burst(rng, 0), 32, refdm=100.0)
    with pytest.warns(PulsemorphWarning, match="dedispersed=True gives"):
        da = open_spectrum(path, dedispersed=False)
    assert da.mean("freq").max() < 1.5


def test_undispersed_interference_does_not_displace_a_dispersed_pulse(path, rng):
    m.sigproc(path, burst(rng, 100) + burst(None, 0, 700, 8.0), 32, refdm=100.0)
    assert arrival(open_spectrum(path)) == pytest.approx(0.3005)


@pytest.mark.parametrize("nbits", [8, 16])
@pytest.mark.parametrize(
    ("flag", "signed"), [(-1, True), (1, True), (1, False), (None, True), (None, False)]
)
def test_signed_samples(path, rng, nbits, flag, signed):
    counts = np.rint(10 * burst(rng, 100)).astype(int) + (0 if signed else 2 ** (nbits - 1) - 10)
    m.sigproc(path, counts, nbits, **({} if flag is None else {"signed": flag}))
    da = open_spectrum(path, dm=100, time=0.3, window=0.1)
    np.testing.assert_array_equal(da[0], counts[250:350, 0])


def test_unknown_filterbank_keywords_are_skipped(path, refused):
    plain = open_spectrum(m.sigproc(path), dm=100)
    extra = {"hour": 3, "second": 1.5, "observer": "Ada", "note": "a b", "on": b"\1", "nifs": 1}
    with pytest.warns(PulsemorphWarning, match="skipped: hour, second, observer, note, on"):
        assert open_spectrum(m.sigproc(path, **extra), dm=100).identical(plain)
    with refused(path, "past the unknown keyword 'table'"):
        open_spectrum(m.sigproc(path, table=b"\xff" * 40), dm=100)


def write_npz(path):
    with path.open("wb") as file:
        np.savez(file, waterfall=m.waterfall(), mhz=m.BAND)


def write_hdf5(path):
    with netCDF4.Dataset(path, "w") as file:
        group = file.createGroup("beam")
        dims = [group.createDimension(name, size) for name, size in (("a", 32), ("b", 48))]
        group.createVariable("waterfall", "f8", dims)[:] = m.waterfall()


def write_fits(path):
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(m.waterfall(), name="waterfall")]).writeto(path)


@pytest.mark.parametrize("write", [write_npz, write_hdf5, write_fits])
def test_a_sound_file_in_another_layout_is_described(path, refused, write):
    write(path)
    with refused(path, r"(?i:waterfall) \(32, 48\).*pm.from_array\(.*(?i:waterfall)"):
        open_spectrum(path)


@pytest.mark.filterwarnings("ignore:The epochs name several")
@pytest.mark.parametrize(("others", "title"), [("J2000+00", "J2000+00"), ("", "")])
def test_a_track_is_titled_by_the_name_that_most_epochs_have(others, title):
    epochs = [
        pm.simulate(nchan=16, nbin=64, period=0.5, seed=seed).assign_attrs(source=name)
        for seed, name in enumerate(["B0000+00", others, others])
    ]
    assert pm.track(epochs, shape="free", components=1).attrs["source"] == title


def test_nearly_flat_channels_get_no_weight():
    da = pm.simulate(nchan=32, snr=30, seed=0)
    da[4:12, 3:] = 0
    fit = da.fitburst.fit(components=1)
    assert fit.channel_noise[4:12].isnull().all()
    assert 20 < fit.snr < 32


def test_too_much_upsampling_is_refused_at_once():
    with pytest.raises(pm.PulsemorphError, match="4096 points"):
        pm.simulate(nchan=16).fitburst.fit(upsample=(100_000, 100_000))
