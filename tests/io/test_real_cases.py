"""Files that are easy to misread, each with its right answer."""

import numpy as np
import pytest

import pulsemorph as pm
from pulsemorph.errors import PulsemorphWarning


@pytest.fixture
def case(shared):
    return lambda name, **options: pm.open_spectrum(shared / "data/cases" / name, **options)


def test_signed_is_one_but_the_samples_are_unsigned(case):
    fit = case("sigproc_signed1_pulse.fil", dm=100, time=0.4).fitburst.fit(components=1)
    assert float(fit.snr) == pytest.approx(20, abs=2)


def test_unknown_keywords(case):
    with pytest.warns(PulsemorphWarning, match="MJD_start, MJD_hour"):
        assert case("stare2_keywords.fil", dm=300).sizes["freq"] == 128


def test_dedispersed_at_refdm(case):
    with pytest.warns(PulsemorphWarning, match="already dedispersed"):
        fit = case("dedispersed_refdm.fil").fitburst.fit(components=1)
    assert abs(fit.dm - 300) < 3 * fit.dm_err < 1.5


@pytest.mark.parametrize("name", ["incoherent_chandm0.ar", "incoherent_pam_f2.ar"])
def test_incoherent_dedispersion(case, name):
    fit = case(name).fitburst.fit(components=1, scattering=True, ref_freq=600)
    assert abs(fit.dm - 83.5) < 3 * fit.dm_err
    assert abs(fit.scattering_timescale - 1e-3) < 3 * fit.scattering_timescale_err < 4e-4
    assert fit.burst_width.item() == pytest.approx(1.5e-3, rel=0.05)


def test_averaged_and_then_given_another_dm(case):
    da = case("J1827_f48_then_d.ar")
    assert (da.dm_incoherent, da.dm_coherent) == (374.7, 381)


def test_auxiliary_dm(case):
    da = case("auxdm2.ar")
    assert da.dm_incoherent == 85.5
    assert float(da.fitburst.fit(components=1).dm) == pytest.approx(85.5, abs=0.02)


def test_gated(case):
    fit = case("gated_half_turn.ar").fitburst.fit(components=1)
    assert fit.burst_width.item() == pytest.approx(1.5e-3, rel=0.05)


@pytest.mark.parametrize(
    ("name", "period", "dm", "right", "tolerance"),
    [
        ("J1644_plain_At.pdv", 0.45511498, 478.8, 477.2, 0.4),
        ("B0523+11_dispersed.pdv", 0.354438, 79.418, 79.43, 0.015),
    ],
)
def test_dispersed_pdv_text(case, name, period, dm, right, tolerance):
    with pytest.warns(PulsemorphWarning, match="not yet dedispersed"):
        da = case(name, period=period, dm=dm)
    assert float(da.fitburst.fit(components=2).dm) == pytest.approx(right, abs=tolerance)


def test_drifting(case):
    with pytest.warns(PulsemorphWarning, match=r"drifts by 1[12]"):
        fit = case("crab_drifting.Ftp").fitburst.fit(components=3)
    main = int(np.argmax(fit.amplitude.values))
    assert float(fit.burst_width[main]) == pytest.approx(0.104e-3, rel=0.05)


def test_prepfold(case):
    assert 242.2 < case("Ter5A.pfd").fitburst.fit().dm < 242.4


def test_a_calibrator_scan_is_left_out_of_a_track(shared):
    paths = [shared / "data/cases" / name for name in ("J2108_cal.cf", "auxdm2.ar")]
    track = pm.track(paths, shape="free", components=1)
    by_file = dict(zip(track.file.values.tolist(), track.dm.values, strict=True))
    assert np.isnan(by_file[str(paths[0])])
    assert by_file[str(paths[1])] == pytest.approx(85.5, abs=0.02)


def test_a_candidates_dm_in_chan_dm(case):
    fit = case("transientx_meerkat.ar").fitburst.fit()
    assert abs(fit.dm - 560) < 3 * fit.dm_err
    assert fit.burst_width.item() == pytest.approx(0.5e-3, rel=0.1)
    assert not fit.scattering_detected


@pytest.mark.filterwarnings("ignore:.*labelled as Stokes")
@pytest.mark.parametrize(
    ("name", "dm", "snr"),
    [
        ("aabb_labelled_iquv.sf", 220, 29),
        ("sweep_starts_before_file.fil", 300, 22),
        ("zero_blocks.fil", 300, 15),
    ],
)
def test_the_reader_finds_the_burst(case, name, dm, snr):
    da = case(name, dm=dm, clean=True)
    assert "may be no pulse" not in da.assumed
    assert float(da.fitburst.fit(components=1).snr) == pytest.approx(snr, abs=1.5)


def test_a_folded_time_series(case):
    da = case("Ter5N_time_series.pfd")
    assert (da.dm_incoherent, da.period) == (238.3, pytest.approx(8.66516e-3))
    assert da.fitburst.fit(components=1).snr > 10


def test_catalog_2(case):
    fit = case("chime_catalog2.h5", clean=True).fitburst.fit()
    assert abs(fit.dm - 500) < 3 * fit.dm_err
    assert fit.burst_width.item() == pytest.approx(1e-3, rel=0.1)


@pytest.mark.parametrize("clean", [False, True])
def test_nearly_flat_channels(case, clean):
    axes = {"freq": (1711.1640625, 858.5078125), "sample_time": 3.98116e-3, "dm": 21.183}
    assert case("meertrap_flat_channels.npy", clean=clean, **axes).fitburst.fit().snr < 100
