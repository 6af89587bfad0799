"""Par files, pdv text, masks and file lists, however they were saved."""

import json
from dataclasses import asdict

import numpy as np
import pytest
import xarray as xr

from pulsemorph.errors import PulsemorphWarning
from pulsemorph.io.opening import count_subints, open_spectrum
from pulsemorph.io.preparing import Masking, open_masked
from pulsemorph.io.text.masks import read_mask
from pulsemorph.io.text.par import number, read_par
from pulsemorph.io.text.paths import expand_paths
from pulsemorph.spectra.contract import from_array
from tests.io import makers as m

SAVINGS = {
    "plain": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: f"# Nançay\n{text}".encode("cp1252"),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "lower case": lambda text: text.lower().encode(),
    "comments": lambda text: ("# 1 2\n\n" + text.replace("\n", " # note\n\n")).encode(),
}


@pytest.fixture(params=SAVINGS)
def write(request):
    def saved(path, text):
        path.write_bytes(SAVINGS[request.param](text))
        return path

    return saved


def test_par(path, write):
    par = read_par(write(path, "C F0 1\nF0 4.0D0 1 1e-9\nDM 20\nJUMP -fe L 0.1\n"))
    assert list(par) == ["F0", "DM", "JUMP"]
    assert (number(par["F0"]), number(par["DM"])) == (4, 20)


@pytest.mark.parametrize("text", ["1,5", "nan", "1e999", "1_0", ""])
def test_what_is_not_a_number(text):
    with pytest.raises(ValueError, match="not a number"):
        number(text)


@pytest.mark.parametrize("marker", ["", "# "])
def test_pdv(path, write, marker):
    da = open_spectrum(write(path, m.pdv_text(marker=marker)), period=m.PERIOD, dm=m.DM)
    np.testing.assert_allclose(da, m.folded(1, dm=0)[0], atol=1e-6)
    np.testing.assert_array_equal(da.freq, m.FREQ)
    assert (da.duration, da.dm_incoherent, count_subints(path)) == (20, m.DM, 2)


def test_pdv_with_a_par_file(path, tmp_path, refused):
    par = tmp_path / "a.par"
    par.write_text("F0 4\nDM 20\n")
    m.pdv(path)
    xr.testing.assert_equal(open_spectrum(path, par=par), open_spectrum(path, period=0.25, dm=20))
    with refused(path, "Pass period="):
        open_spectrum(path, dm=20)
    par.write_text("F0 4,1\nDM 20\n")
    with refused(path, "a.par, '4,1' is not a number"):
        open_spectrum(path, par=par)


def test_pdv_dispersed_polarised_and_zapped(path, refused):
    data = m.products(m.folded(1))
    data[:, :, 6] = 0
    options = {"period": m.PERIOD, "dm": m.DM, "dedispersed": False}
    with refused(path, "polarisation="):
        open_spectrum(m.pdv(path, data), **options)
    da = open_spectrum(path, polarisation="AABB", **options)
    assert da[6].isnull().all()
    np.testing.assert_allclose(da.dropna("freq"), m.folded(7, dm=0)[:, 0], atol=1e-4)


def test_mask(path, write):
    mask = read_mask(write(path, "3 17 45\n5\nchannels 10-12, 20\n700.5-750 MHz\n430 420 MHz\n"))
    assert mask == ([3, 5, 10, 11, 12, 17, 20, 45], [(700.5, 750), (420, 430)])


@pytest.mark.parametrize(
    "text", ["700-750", "700 750\n420 430", "700.5", "700,5 MHz", "1 0 0 1", "-3", "1 2 GHz"]
)
def test_an_ambiguous_mask_is_refused(path, refused, text):
    path.write_text(text)
    with refused(path, "Write 'channels"):
        read_mask(path)


@pytest.mark.parametrize(
    ("text", "channels", "ranges"),
    [
        ("#!/usr/bin/env psrsh\nzap chan 3 5-7\nzap chan 9", [3, 5, 6, 7, 9], []),
        ("zap freq 700:750 <410 >790", [], [(700, 750), (0, 410), (790, 1e9)]),
        ('paz -z "3 17" -Z "5 7" -F "700 750" -e zap a.ar', [3, 5, 6, 7, 17], [(700, 750)]),
        ('Equivalent paz cmd: paz -z " 3 17"', [3, 17], []),
        ("-z 3 -z 4", [3, 4], []),
    ],
)
def test_masks_of_psrchive(path, text, channels, ranges):
    path.write_text(text)
    assert read_mask(path) == (channels, ranges)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("zap subint 3", "only whole channels"),
        ('paz -w "1 2" a.ar', "only whole channels"),
        ("paz -z 3 4", "in quotes"),
        ("700:750", "unclear"),
        ("zap edge 5", "half of the band"),
        ("zap edge", "one fraction"),
        ("paz -f", "unclear"),
        ("0:3,9\nchannels 12", "mixes"),
    ],
)
def test_what_a_mask_cannot_honour_is_refused(path, refused, text, cause):
    path.write_text(text)
    with refused(path, cause):
        read_mask(path)


@pytest.mark.parametrize(
    ("name", "text"), [("a", "0:1,3"), ("a", "-zapchan 0,1,3"), ("a.zapchans", "0\n1\n3\n")]
)
def test_presto_counts_channels_from_the_lowest_frequency(path, tmp_path, name, text):
    (tmp_path / name).write_text(text)
    masking = Masking.of(False, None, read_mask(tmp_path / name).channels)
    da = open_masked(m.psrfits(path), {}, masking)
    assert set(da.freq.values[da.isnull().all("phase")]) == {425, 475, 575}


def masked_by(path, text):
    """Of 64 channels of 5 MHz that descend from 757.5, the first of which spans 755 to 760."""
    da = from_array(np.ones((64, 4)), freq=757.5 - 5 * np.arange(64), period=1)
    path.write_text(text)
    channels, ranges = read_mask(path)
    masking = Masking.of(False, ranges, channels)
    # A track stores its settings as JSON.
    stored = Masking(**json.loads(json.dumps(asdict(masking))))
    return np.flatnonzero(stored.apply(da).isnull().all("phase")).tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('paz -F "744 751"', [1, 2, 3]),
        ('paz -F "745 750"', [2]),
        ('paz -F "746 747"', [2]),
        ("zap freq 744:751", [2]),
        ("zap freq 750: :445", [0, 1, 63]),
        ('paz -f "751 700"', [1, 11]),
        ("paz -E 5 -e zap a.ar", [0, 1, 2, 61, 62, 63]),
        ("zap edge 0.05", [0, 1, 2, 61, 62, 63]),
        ("zap chan 60- 3", [3, 60, 61, 62, 63]),
        ("zap chan 0-8+4 50-+10", [0, 4, 8, 50, 60]),
        ("channels 10 - 11, 20- 21, 62-", [10, 11, 20, 21, 62, 63]),
        ("0:4:2,9", [54, 59, 61, 63]),
        ("-ignorechan 3 17 45", [18, 46, 60]),
    ],
)
def test_zap_lists_take_the_channels_that_their_programs_do(path, text, expected):
    assert masked_by(path, text) == expected


@pytest.mark.parametrize(
    ("text", "expected", "way"),
    [
        ("3,17,45", [18, 46, 60], "from the lowest frequency.*'channels'"),
        ("3 17 45", [3, 17, 45], "in file order.*'-ignorechan'"),
    ],
)
def test_a_bare_list_says_which_way_it_was_counted(path, text, expected, way):
    with pytest.warns(PulsemorphWarning, match=f"counted {way}"):
        assert masked_by(path, text) == expected


@pytest.mark.parametrize("text", ["0.6-0.7 MHz", "paz -f 1400"])
def test_a_mask_outside_the_band_is_warned_of(path, text):
    with pytest.warns(PulsemorphWarning, match="holds no channel's centre"):
        assert masked_by(path, text) == []


def test_pdv_without_frequency_lines(path, refused):
    lines = [line for line in m.pdv_text().splitlines() if "MJD" not in line]
    path.write_text("\n".join(lines))
    options = {"period": m.PERIOD, "dm": m.DM}
    with refused(path, "Pass freq=.*pdv -Atw -j D"):
        open_spectrum(path, **options)
    da = open_spectrum(path, freq=(775, 425), **options)
    np.testing.assert_allclose(da, m.folded(1, dm=0)[0], atol=1e-6)
    np.testing.assert_allclose(da.freq, m.FREQ)
    assert "mjd" not in da.coords
    with refused(path, "Leave out freq="):
        open_spectrum(m.pdv(path), freq=(775, 425), **options)


def test_an_empty_mask_is_warned_of(path):
    path.touch()
    with pytest.warns(PulsemorphWarning, match="nothing is masked"):
        assert read_mask(path) == ([], [])


def test_file_list(tmp_path, write):
    files = [tmp_path / name for name in ("é+1.ar", "b[1].ar", "c1.ar", "c2.ar")]
    for file in files:
        file.touch()
    listing = write(tmp_path / "list.txt", 'é+1.ar\n"b[1].ar"\nc*.ar\nlost.ar\n')
    assert expand_paths(f"@{listing}") == [*files, tmp_path / "lost.ar"]


def test_folders_globs_and_literal_names(tmp_path, refused):
    folder = tmp_path / "día [1]"
    folder.mkdir()
    for name in ("a[1].ar", "a1.ar", "x.par", "notes.txt", ".hidden"):
        (folder / name).touch()
    archives, text = [folder / "a1.ar", folder / "a[1].ar"], m.pdv(folder / "profile.txt")
    assert expand_paths(folder) == [*archives, text]
    assert expand_paths(str(folder / "a[1].ar")) == archives[1:]
    assert expand_paths(iter([folder / "*.ar", archives[0]])) == archives
    for name, cause in (("*.fits", "matches no"), ("lost.ar", "no file that exists")):
        with refused(folder / name, cause):
            expand_paths(folder / name)


def test_a_listed_name_in_two_places_is_refused(tmp_path, monkeypatch, refused):
    (tmp_path / "lists").mkdir()
    monkeypatch.chdir(tmp_path)
    listing = tmp_path / "lists/all.txt"
    listing.write_text("a.ar\n")
    (tmp_path / "a.ar").touch()
    assert expand_paths(f"@{listing}")[0].samefile(tmp_path / "a.ar")
    (tmp_path / "lists/a.ar").touch()
    with refused(listing, "both"):
        expand_paths(f"@{listing}")
