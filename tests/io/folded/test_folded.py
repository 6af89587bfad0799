"""Fold-mode files with the quirks of real ones, and the sum over sub-integrations."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from pulsemorph.errors import PulsemorphWarning
from pulsemorph.io.opening import count_subints, open_spectrum
from tests.io import makers as m

T2PREDICT = {"PREDICT": m.CHEBYSHEV_TEXT.splitlines()}
PREDICTORS = {"polyco": m.polyco, "chebyshev": lambda: m.table("T2PREDICT", T2PREDICT)}


def assert_pulse(da, centre=0.3):
    np.testing.assert_allclose(da, np.broadcast_to(m.profile(centre), da.shape), atol=2e-4)


FLOATS = {"DATA": m.folded().astype("f4"), "DAT_SCL": np.zeros((3, 8), "f4"), "DAT_OFFS": None}
STOKES = m.products(m.folded())[:, [0, 2, 3, 3]] / 0.7
PSRFITS_QUIRKS = {
    "plain, with no HISTORY": {},
    "four products": {"data": m.products(m.folded())},
    "Stokes": {"data": STOKES, "cards": {"POL_TYPE": "IQUV"}},
    "AA and BB as IQUV": {"data": m.products(m.folded())[:, :2], "cards": {"POL_TYPE": "IQUV"}},
    "float32 with zero scales": {"columns": FLOATS},
    "one scale for all products": {
        "data": m.products(m.folded()),
        "columns": {
            "DATA": (m.products(m.folded()) / 2).astype("f4"),
            "DAT_SCL": np.full((3, 8), 2, "f4"),
            "DAT_OFFS": np.zeros((3, 8), "f4"),
        },
    },
    "no DAT_FREQ": {"columns": {"DAT_FREQ": None}},
    "a zero in DAT_FREQ": {"columns": {"DAT_FREQ": np.tile(m.FREQ * (m.FREQ != 575), (3, 1))}},
    "headers disagree": {
        "primary": {"OBSFREQ": 1400.0, "OBSBW": 64.0, "OBSNCHAN": 512},
        "cards": {"REFFREQ": m.CENTRE},
    },
    "stale CHAN_BW": {"cards": {"CHAN_BW": 400.0}},
    "stored dedispersed": {"data": m.folded(dm=0), "before": [m.history(1)]},
    "DM only in HISTORY, last": {"cards": {"DM": "*"}, "after": [m.history(0)]},
    "CAL_FREQ": {"columns": {"PERIOD": np.zeros(3)}, "primary": {"CAL_FREQ": 1 / m.PERIOD}},
}


@pytest.mark.parametrize("quirk", PSRFITS_QUIRKS)
def test_psrfits_quirks(path, quirk):
    da = open_spectrum(m.psrfits(path, **PSRFITS_QUIRKS[quirk]))
    assert_pulse(da)
    np.testing.assert_allclose(da.freq, m.FREQ)
    np.testing.assert_allclose(da.channel_width, 50)
    assert (da.period, da.dm_incoherent, da.align_freq, da.duration) == (m.PERIOD, m.DM, 600, 30)
    assert m.seconds(da) == pytest.approx(15, abs=1e-9)


@pytest.mark.parametrize(
    "quirk",
    [
        {},
        {"order": "<"},
        {"old": True, "data": m.products(m.folded())},
        {"old": True, "order": "<"},
        {"backend": b"baseband", "predictor": m.POLYCO_TEXT},
        {"backend": b"other", "predictor": m.CHEBYSHEV_TEXT},
        {"predictor": "not a predictor"},
        {"data": m.products(m.folded())[:, :2]},
        {"data": STOKES, "mode": 6},
        {"data": m.folded(dm=0), "dedispersed": True},
    ],
)
def test_timer_quirks(path, quirk):
    da = open_spectrum(m.timer(path, **quirk))
    assert_pulse(da)
    np.testing.assert_allclose(da.freq, m.FREQ)
    assert (m.seconds(da), da.duration) == (pytest.approx(15, abs=1e-9), 30)
    assert (da.ra, da.dec, da.telescope) == ("12:00:00.0000", "-00:30:00.0000", "CHIME")
    assert da.ephemeris == "PSRJ J0000+0000\nDM 20"


@pytest.mark.parametrize("junk", [b"\0", b"\xff"])
def test_a_timer_row_of_junk_is_masked(path, junk):
    size = m.timer(path, m.folded(4)).stat().st_size - m.timer(path).stat().st_size
    raw = path.read_bytes()
    path.write_bytes(raw[: -3 * size] + junk * size + raw[-2 * size :])
    with pytest.warns(PulsemorphWarning, match="are masked: 0"):
        da = open_spectrum(path)
    assert_pulse(da)
    assert da.duration == 20


def test_four_mislabelled_products_are_added_with_a_warning(path, refused):
    data = m.products(m.folded())
    data[:, :2] += 100
    m.psrfits(path, data, cards={"POL_TYPE": "IQUV"})
    with pytest.warns(PulsemorphWarning, match="though labelled as Stokes"):
        assert_pulse(open_spectrum(path) - 200)
    assert_pulse(open_spectrum(path, polarisation="aabb") - 200)
    with refused(path, "'sideways' is unknown"):
        open_spectrum(path, polarisation="sideways")


@pytest.mark.parametrize("predictor", PREDICTORS)
@pytest.mark.parametrize(
    ("mode", "expected"), [("VALID", 5.1), ("MIDTIME", 4.9375), ("STT_MJD", 5.0), (None, 5.0)]
)
def test_epoch_modes(path, predictor, mode, expected):
    columns = {"OFFS_SUB": [5.1], "PERIOD": [0.0]}
    before = [PREDICTORS[predictor]()]
    da = open_spectrum(
        m.psrfits(path, m.folded(1), cards={"EPOCHS": mode}, columns=columns, before=before)
    )
    assert m.seconds(da) == pytest.approx(expected, abs=1e-9)
    assert float(da.period) == pytest.approx(m.PERIOD, rel=1e-12)


def test_each_row_has_its_own_period(path):
    da = open_spectrum(m.psrfits(path, before=[m.polyco(drift=1e-3)]), subints=True)
    minutes = (np.array([5, 15, 25]) - 1800) / 60
    np.testing.assert_allclose(1 / da.period, 4 + 2e-3 * minutes / 60, rtol=1e-12)


@pytest.mark.parametrize("text", [m.POLYCO_TEXT, m.CHEBYSHEV_TEXT])
def test_rows_out_of_phase_are_aligned_and_keep_the_arrival_time(path, text):
    offsets = np.array([5.03, 15.11, 25.0, 35.2])
    data = m.folded(4, centre=(0.1 - offsets) / m.PERIOD)
    da = open_spectrum(m.timer(path, data, offsets=offsets, predictor=text))
    assert abs(m.seconds(da) - offsets.mean()) <= m.PERIOD / 2
    assert_pulse(da, (0.1 - m.seconds(da)) / m.PERIOD)
    assert "rotated into phase" in da.assumed


def test_without_a_predictor_odd_epochs_are_reported_and_one_is_kept(path):
    da = open_spectrum(m.timer(path, offsets=[5.03, 15.11, 25.0]))
    assert m.seconds(da) == pytest.approx(15.11, abs=1e-9)
    assert "not whole periods apart" in da.assumed


def test_weights_average_and_mask(path):
    weights = np.ones((3, 8), "f4") * np.float32([[1e6], [2e6], [0]])
    weights[:, 2] = 0
    data = m.folded() * np.reshape([1, 4, 1e9], (3, 1, 1))
    for made in (
        lambda: m.psrfits(path, data, columns={"DAT_WTS": weights}),
        lambda: m.timer(path, data, weights=weights),
    ):
        da = open_spectrum(made())
        assert da[2].isnull().all()
        assert_pulse(da.dropna("freq") / 3)


def test_a_scale_that_is_not_finite_masks_one_profile(path):
    scales = np.ones((3, 8), "f4")
    scales[0, 1] = np.nan
    m.psrfits(path, columns=FLOATS | {"DAT_SCL": scales})
    assert_pulse(open_spectrum(path))
    assert open_spectrum(path, subints=True).isnull().sum() == m.NBIN


def test_rows_are_dedispersed_at_their_own_frequencies(path):
    freq = m.FREQ + np.array([[0], [3.0], [6.0]])
    m.psrfits(path, m.folded(freq=freq), columns={"DAT_FREQ": freq})
    summed, apart = open_spectrum(path), open_spectrum(path, subints=True)
    assert_pulse(summed)
    np.testing.assert_allclose(summed.freq + summed.freq_offset, m.FREQ + 3)
    np.testing.assert_allclose(apart.freq_offset + apart.freq, freq)


@pytest.mark.parametrize("drift", [1e-9, 1e-7, 1e-3])
def test_the_streamed_sum_is_the_mean_of_the_rows(path, drift):
    periods = m.PERIOD * (1 + drift * np.arange(12))
    m.psrfits(path, m.folded(12), columns={"PERIOD": periods})
    rows = open_spectrum(path, subints=True)
    np.testing.assert_allclose(open_spectrum(path), rows.mean("subint"), atol=2e-5)


def test_choosing_subints(path, refused):
    m.timer(path, m.folded(4, centre=[0.1, 0.2, 0.3, 0.4]))
    rows = open_spectrum(path, subints=True)
    assert count_subints(path) == 4
    for choice in (0, 1, -1, np.int64(2)):
        expected = rows.isel(subint=choice).drop_vars("subint")
        xr.testing.assert_allclose(open_spectrum(path, subints=choice), expected, atol=1e-6)
    xr.testing.assert_equal(open_spectrum(path, subints=slice(1, None, 2)), rows[1::2])
    for choice in (4, -5, slice(9, 10)):
        with refused(path, "Choose from 0 to 3"):
            open_spectrum(path, subints=choice)


@pytest.mark.parametrize("stored", [0, 1])
def test_dm_replaces_the_header_dm(path, stored):
    m.psrfits(path, m.folded(dm=23 - stored * m.DM), before=[m.history(stored)])
    da = open_spectrum(path, dm=23)
    assert_pulse(da)
    assert (da.dm_incoherent, da.dm_coherent) == (23, m.DM)


def test_coherent_dm(path):
    assert open_spectrum(m.psrfits(path, primary={"CHAN_DM": 0.0})).dm_coherent == 0
    stated = [m.table("COHDDISP", {"FREQ": [600.0]}, DM=19.0)]
    assert open_spectrum(m.psrfits(path, primary={"CHAN_DM": 18}, after=stated)).dm_coherent == 19
    assert open_spectrum(path, dm_coherent=3).dm_coherent == 3


def test_period_is_needed_only_where_the_file_has_none(path, refused):
    with refused(path, "Leave out period="):
        open_spectrum(m.psrfits(path), period=1)
    with refused(path, "Pass period="):
        open_spectrum(m.psrfits(path, columns={"PERIOD": None}))
    assert_pulse(open_spectrum(path, period=m.PERIOD))


@pytest.mark.parametrize("make", [m.psrfits, m.timer, m.pdv])
def test_only_the_last_subint_may_be_cut_off(path, refused, make):
    options = {"period": m.PERIOD, "dm": 0} if make is m.pdv else {}
    data = m.folded(4, dm=m.DM * (make is not m.pdv))
    raw = make(path, data).read_bytes().rstrip(b"\0")
    path.write_bytes(raw[:-300])
    with pytest.warns(PulsemorphWarning, match="3 of 4 are read"):
        da = open_spectrum(path, **options)
    assert_pulse(da)
    assert da.duration == 30
    path.write_bytes(raw[: len(raw) * 2 // 3])
    with refused(path, "cut off"):
        open_spectrum(path, **options)


@pytest.mark.parametrize("fault", ["noise", "step"])
def test_cleaning_drops_corrupt_rows_and_masks_before_summing(path, rng, fault):
    freq = np.linspace(790, 410, 64)
    data = m.folded(6, freq) * 3 + rng.normal(size=(6, 64, m.NBIN))
    for row in (0, 5):
        data[row] += 50 * (rng.normal(size=data[0].shape) if fault == "noise" else m.PHASE > 0.5)
    data[2, 10] += 40 * rng.normal(size=m.NBIN)
    da = open_spectrum(m.timer(path, data, freq=freq), clean=True)
    assert "sub-integration 0 dropped" in da.masked
    assert "sub-integration 5 dropped" in da.masked
    assert da.duration == 40
    assert (da - 3 * m.profile()).std("phase").max() < 0.8
    assert da.notnull().all()
    assert open_spectrum(path, subints=5, clean=True).isnull().all()


def test_cleaning_keeps_a_row_with_a_giant_pulse(path, rng):
    freq = np.linspace(790, 410, 64)
    data = m.folded(5, freq) * np.reshape([1, 1, 1, 1, 300], (5, 1, 1))
    m.timer(path, data + rng.normal(size=data.shape), freq=freq)
    assert open_spectrum(path, clean=True).duration == 50


def mock_psrchive(loader, nsub=2):
    done = set()

    def data():
        values = m.folded(nsub)
        return values[:, None] if "pscrunch" in done else m.products(values)

    weights = np.ones((nsub, 8))
    weights[:, 4] = 0

    def integration(i):
        fraction = (m.SECOND + 5 + 10 * i) / 86400
        return SimpleNamespace(
            get_folding_period=lambda: m.PERIOD,
            get_centre_frequency=lambda k: m.FREQ[k],
            get_duration=lambda: 10.0,
            get_epoch=lambda: SimpleNamespace(intday=lambda: m.DAY, fracday=lambda: fraction),
        )

    archive = SimpleNamespace(
        pscrunch=lambda: done.add("pscrunch"),
        get_dedispersed=lambda: False,
        get_data=data,
        get_weights=lambda: weights,
        get_dispersion_measure=lambda: m.DM,
        get_Integration=integration,
        get_source=lambda: "J0000+0000",
        get_ephemeris=lambda: SimpleNamespace(unload=lambda name: Path(name).write_text("F0 4\n")),
        get_coordinates=lambda: SimpleNamespace(
            ra=lambda: SimpleNamespace(getDegrees=lambda: -90.0),
            dec=lambda: SimpleNamespace(getDegrees=lambda: -0.5),
        ),
    )
    if loader == "new":
        return SimpleNamespace(Archive=SimpleNamespace(load=lambda name: archive))
    return SimpleNamespace(Archive_load=lambda name: archive)


@pytest.mark.parametrize("loader", ["new", "old"])
def test_other_formats_go_through_psrchive(path, monkeypatch, loader):
    path.write_bytes(b"some other archive")
    monkeypatch.setitem(sys.modules, "psrchive", mock_psrchive(loader))
    da = open_spectrum(path)
    assert da[4].isnull().all()
    assert_pulse(da.dropna("freq"))
    assert (da.format, da.source, da.dm_incoherent) == ("psrchive", "J0000+0000", m.DM)
    assert (da.ra, da.dec, da.ephemeris) == ("18:00:00.0000", "-00:30:00.0000", "F0 4")
    assert m.seconds(da) == pytest.approx(5, abs=1e-9)
    assert open_spectrum(m.timer(path), engine="psrchive").format == "psrchive"


def test_psrchive_gives_what_the_native_reader_gives(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "psrchive", mock_psrchive("new", 3))
    columns = {
        "AUX_DM": np.full(3, 2.0),
        "DAT_WTS": np.tile(np.arange(8) != 4, (3, 1)).astype("f4"),
    }
    history = m.history(0, CHAN_BW=[25.0, 50.0], AUX_DM_C=np.int16([0, 1]))
    m.psrfits(path, primary={"CHAN_DM": 0.0, "RA": "12:00:00"}, columns=columns, before=[history])
    native, other = open_spectrum(path), open_spectrum(path, engine="psrchive")
    xr.testing.assert_allclose(native, other, atol=1e-4)
    assert other.attrs == native.attrs | {"format": "psrchive"}
    assert (other.dm_incoherent, other.dm_coherent) == (22, 10)


@pytest.mark.parametrize("removed", [0, 1])
def test_the_auxiliary_dm_is_part_of_the_total(path, removed):
    """PSRCHIVE removes it down to infinite frequency, which moves the whole pulse."""
    auxiliary = np.array([1.0, 2.0, 3.0])
    turns = m.K * removed * auxiliary[:, None] * m.FREQ**-2 / m.PERIOD
    sweep = m.K * (m.DM + 2) * (m.FREQ**-2 - m.CENTRE**-2) / m.PERIOD
    data = np.broadcast_to(m.profile((0.3 + sweep - turns)[..., None]), (3, 8, m.NBIN))
    history = m.history(0, AUX_DM_C=np.int16([0, removed]))
    da = open_spectrum(m.psrfits(path, data, columns={"AUX_DM": auxiliary}, before=[history]))
    assert_pulse(da)
    assert da.dm_incoherent == m.DM + 2


@pytest.mark.parametrize("where", ["HISTORY", "SUBINT"])
@pytest.mark.parametrize("stored_dm", [0, 3])
def test_a_gate_covers_part_of_a_turn(path, where, stored_dm):
    gate = (
        {"NBIN": np.int16([32, 32]), "NBIN_PRD": np.int16([64, 64])} if where == "HISTORY" else {}
    )
    cards = {"DM": 3.0, "NBIN_PRD": 64 if where == "SUBINT" else "*"}
    before = [m.history(not stored_dm, 3.0, **gate)]
    da = open_spectrum(
        m.psrfits(path, m.folded(dm=stored_dm)[..., :32], cards=cards, before=before)
    )
    np.testing.assert_allclose(da.phase, m.PHASE[:32])
    phase = da.phase + da.coords.get("time_offset", 0) / m.PERIOD
    assert abs(da - np.exp(-0.5 * ((phase - 0.3) / 0.03) ** 2)).max() < 2e-4
    assert da.isnull().any() == bool(stored_dm)
    assert (da.max("phase") > 0.9).all()


def test_a_folder_named_psrchive_is_not_the_module(path, tmp_path, monkeypatch, refused):
    (tmp_path / "psrchive").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "psrchive", None)
    del sys.modules["psrchive"]
    path.write_bytes(b"some other archive")
    with refused(path, "none of the formats.*install PSRCHIVE"):
        open_spectrum(path)


@pytest.mark.parametrize("engine", [None, "psrchive"])
def test_without_psrchive_the_error_says_what_to_install(path, monkeypatch, refused, engine):
    path.write_bytes(b"some other archive")
    monkeypatch.setitem(sys.modules, "psrchive", None)
    with refused(path, "install PSRCHIVE"):
        open_spectrum(path, engine=engine)
