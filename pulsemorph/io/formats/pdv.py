"""The text that PSRCHIVE's `pdv -t` prints."""

import re
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import MAX_CHANNELS, Format, OpenedFile, Options, checked_count, warn
from pulsemorph.io.common.channels import given_frequencies
from pulsemorph.io.common.polarisation import intensity_planes
from pulsemorph.io.folded.archive import ARCHIVE_OPTIONS, Archive, Row
from pulsemorph.io.folded.spectrum import open_archive
from pulsemorph.io.folded.stored_state import opposite_is_clearly_better
from pulsemorph.io.text.decoding import decode, may_hold, read_text
from pulsemorph.io.text.par import number, read_par
from pulsemorph.spectra.contract import SECONDS_PER_DAY

_SIZES = re.compile(r"nsub:\s*(\d+)\s+nch:\s*(\d+)\s+npol:\s*(\d+)\s+nbin:\s*(\d+)", re.I)
_SOURCE = re.compile(r"src:\s*(\S+)\s+nsub:", re.I)
_CHANNEL = re.compile(
    r"mjd\(mid\):\s*([\d.]+)\s+tsub:\s*(\S+)\s+freq:\s*(\S+)\s+bw:\s*(\S+)", flags=re.I
)
_ZAPPED = re.compile(r"subint=(\d+)\s+chan=(\d+)\s+zapped", re.I)
_PDV = "pdv -Atw -j D"


@dataclass
class _Profile:
    epoch: Fraction
    duration: float
    freq: float
    width: float
    line: int
    samples: list[str] = field(default_factory=list)


def _open(path: Path, options: Options) -> OpenedFile:
    text = read_text(path)
    sizes = _SIZES.search(text)
    if sizes is None:
        raise FormatError(f"has no 'Nsub: Nch: Npol: Nbin:' line. Write it with {_PDV}.")
    nsub, nchan, npol, nbin = map(int, sizes.groups())
    checked_count("Nch", nchan, MAX_CHANNELS)
    assumed: list[str] = []
    planes = intensity_planes(
        checked_count("Npol", npol, 4), "", options.get("polarisation"), assumed
    )
    rows = _whole_rows(path, _profiles(text), nsub, nchan, checked_count("Nbin", nbin))
    tables = [{c: _samples(p, npol, planes) for c, p in row.items()} for row in rows]
    firsts = [next(iter(row.values())) for row in rows]
    dated = not np.isnan(firsts[0].freq)
    if dated == ("freq" in options):
        raise FormatError(
            "holds its own frequencies. Leave out freq=."
            if dated
            else "has no 'MJD(mid): … Freq:' lines. Pass freq= (the first and last channel "
            f"centres, MHz), or write it with {_PDV}."
        )
    if dated:
        freq = _frequencies(rows, nchan, firsts[0].width)
    else:
        freq = given_frequencies(options["freq"], nchan)
    period, dm = _period_and_dm(options, float(firsts[0].epoch) if dated else None, assumed)
    centre = float(freq.min() + freq.max()) / 2
    if dated:
        assumed.append(f"The epochs refer to the middle of the band, {centre:g} MHz.")

    def read_row(index: int) -> Row:
        row = Row(np.zeros((nchan, nbin), np.float32), freq.copy(), np.zeros(nchan))
        for channel, values in tables[index].items():
            row.values[channel], row.freq[channel] = values, rows[index][channel].freq
            # The text holds no weights, and a zapped channel is printed as zeros.
            row.weights[channel] = (rows[index][channel].duration or 1) * values.any()
        return row

    source = _SOURCE.search(text)
    archive = Archive(
        path=path,
        read_row=read_row,
        freq=freq,
        nbin=nbin,
        epochs=[profile.epoch for profile in firsts],
        periods=np.full(len(rows), period),
        durations=np.array([profile.duration for profile in firsts]),
        dm=dm,
        dedispersed=options.get("dedispersed", True),
        centre_freq=centre,
        channel_width=abs(firsts[0].width),
        rows_dated=dated,
        attrs={"source": source[1] if source else ""},
        assumed=assumed,
    )
    return open_archive(_as_the_data_show(path, archive, "dedispersed" in options), options)


def _as_the_data_show(path: Path, archive: Archive, given: bool) -> Archive:
    """pdv prints an archive as it is stored, and does not say whether that is dedispersed."""
    state = f"dedispersed at DM {archive.dm:g}"
    assumption = f"The text is already {state} (set dedispersed=)."
    if opposite_is_clearly_better(archive):
        if given:
            other = not archive.dedispersed
            warn(path, f"its channels line up clearly better with dedispersed={other}. Check it.")
        else:
            assumption = f"The text was not yet {state}, as its sweep shows (set dedispersed=)."
            archive = replace(archive, dedispersed=False)
            warn(path, f"assumed: {assumption}")
    return archive if given else replace(archive, assumed=[assumption, *archive.assumed])


def _profiles(text: str) -> dict[tuple[int, int], _Profile | None]:
    """Each profile by (sub-integration, channel); None for one that pdv says is zapped."""
    listed: list[_Profile] = []
    found: dict[tuple[int, int], _Profile | None] = {}
    for count, line in enumerate(text.splitlines(), 1):
        if (line := line.strip())[:1].isdigit():
            # Without pdv's -A no line heads a profile, and it starts at its bin 0.
            if not listed or (np.isnan(listed[-1].freq) and line.split()[2:3] == ["0"]):
                listed.append(_Profile(Fraction(0), 0.0, np.nan, 0.0, count - 1))
            listed[-1].samples.append(line)
        elif head := _CHANNEL.search(line):
            duration, freq, width = map(number, head.groups()[1:])
            listed.append(_Profile(Fraction(head[1]), duration, freq, width, count))
        elif zapped := _ZAPPED.match(line):
            found[int(zapped[1]), int(zapped[2])] = None
    for profile in listed:
        words = profile.samples[0].split() if profile.samples else []
        if len(words) > 1:
            key = int(words[0]), int(words[1])
            if found.setdefault(key, profile) is not profile:
                raise FormatError(
                    f"line {profile.line} repeats a channel. Give one archive a file."
                )
    return found


def _whole_rows(
    path: Path, found: dict[tuple[int, int], _Profile | None], nsub: int, nchan: int, nbin: int
) -> list[dict[int, _Profile]]:
    rows: dict[int, dict[int, _Profile | None]] = {}
    for (row, channel), profile in found.items():
        if channel < nchan and (profile is None or len(profile.samples) == nbin):
            rows.setdefault(row, {})[channel] = profile
    whole = sorted(row for row in rows if len(rows[row]) == nchan)
    if nsub > 1 and len(whole) == nsub - 1 == whole[-1] + 1:
        warn(path, f"is cut off in its last sub-integration; {nsub - 1} of {nsub} are read.")
    elif len(whole) != nsub:
        raise FormatError(
            f"is cut off or damaged: its header claims {nsub * nchan} profiles of {nbin} bins, "
            f"but it holds {sum(map(len, rows.values()))}. Write all of it with {_PDV}."
        )
    kept = [{c: p for c, p in rows[row].items() if p is not None} for row in whole]
    if not any(kept):
        raise FormatError("holds no profile that is not zapped. Check the archive's weights.")
    return [row for row in kept if row]


def _samples(profile: _Profile, npol: int, planes: int) -> np.ndarray:
    where = f"the profile under line {profile.line}"
    try:
        table = np.loadtxt(profile.samples, ndmin=2)
    except ValueError as error:
        raise FormatError(
            f"{where} is not a table of numbers ({str(error).partition(';')[0]}). "
            f"Write it again with {_PDV}, with decimal points."
        ) from error
    if not np.array_equal(table[:, 2:3].ravel(), np.arange(len(table))):
        raise FormatError(f"{where} has its bins out of order. Write it again with {_PDV}.")
    # pdv can print the frequency before the products, and derived values after them.
    first = 3 + int(table.shape[1] > 3 + npol and _is_frequency(table[:, 3], profile.freq))
    if table.shape[1] < first + npol:
        raise FormatError(f"{where} lacks a column for each product. Write it with {_PDV}.")
    return table[:, first : first + planes].sum(axis=1)


def _is_frequency(column: np.ndarray, freq: float) -> bool:
    return bool(column[0] > 0 and np.all(column == (column[0] if np.isnan(freq) else freq)))


def _frequencies(rows: list[dict[int, _Profile]], nchan: int, width: float) -> np.ndarray:
    known = {channel: p.freq for row in reversed(rows) for channel, p in row.items()}
    anchor = min(known)
    if len(known) > 1:
        width = (known[max(known)] - known[anchor]) / (max(known) - anchor)
    return np.array([known.get(c, known[anchor] + (c - anchor) * width) for c in range(nchan)])


def _period_and_dm(options: Options, mjd: float | None, assumed: list[str]) -> tuple[float, float]:
    par = read_par(options["par"]) if "par" in options else {}
    period, dm = options.get("period"), options.get("dm")
    try:
        if dm is None and "DM" in par:
            dm = number(par["DM"])
        if period is None and (period := _spin_period(par, mjd)) is not None:
            assumed.append("The folding period is the par file's, with no Doppler shift.")
    except ValueError as error:
        raise FormatError(f"in {options['par']}, {error}. Correct it.") from error
    if period is None or dm is None:
        raise FormatError(
            "is pdv text, which holds no period or DM. "
            "Pass period= (s) and dm=, or par= with a file that has F0 and DM."
        )
    return period, dm


def _spin_period(par: dict[str, str], mjd: float | None) -> float | None:
    seconds = (mjd - number(par["PEPOCH"])) * SECONDS_PER_DAY if mjd and "PEPOCH" in par else 0.0
    if "F0" in par:
        return 1 / (number(par["F0"]) + number(par.get("F1", "0")) * seconds)
    if period := par.get("P0", par.get("P")):
        rate = number(par.get("P1", par.get("PDOT", "0")))
        # Tempo counts the derivative in units of 1e-15.
        return number(period) + rate * (1e-15 if abs(rate) > 1e-7 else 1) * seconds
    return None


def _recognises(path: Path, head: bytes) -> bool:
    return may_hold(head, b"nbin:") and _SIZES.search(decode(head)) is not None


FORMAT = Format(
    "pdv",
    _recognises,
    ARCHIVE_OPTIONS | {"period", "par", "dedispersed", "freq"},
    _open,
)
