"""Fold-mode PSRFITS."""

import math
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import Format, Options, checked_count, warn
from pulsemorph.io.folded.archive import (
    ARCHIVE_OPTIONS,
    Archive,
    Row,
    known_frequencies,
    polarised_planes,
    total_intensity,
)
from pulsemorph.io.folded.predictors import Predictor, Segment, parse_predictor, polyco_segment
from pulsemorph.io.folded.spectrum import open_archive
from pulsemorph.io.formats.psrfits.common import SEARCH_MODES, Psrfits, observing_mode, open_psrfits
from pulsemorph.io.formats.psrfits.fits import Hdu
from pulsemorph.io.formats.psrfits.history import last_step, polarimetry, smearing
from pulsemorph.spectra.contract import SECONDS_PER_DAY
from pulsemorph.spectra.dispersion import dispersion_delay


def read_archive(path: Path, options: Options) -> Archive:
    file = open_psrfits(path, options)
    table, rows = file.table, range(file.rows)
    nbin = checked_count("NBIN", table.number("NBIN"))
    if table.columns["DATA"].count != file.npol * file.freq.size * nbin:
        raise FormatError(
            f"DATA has {table.columns['DATA'].count} values, which is not NPOL × NCHAN × NBIN = "
            f"{file.npol} × {file.freq.size} × {nbin}. Repair the SUBINT header."
        )
    file = file.with_products(partial(_sample, file, nbin), options)
    auxiliary = np.nan_to_num(table.scalars("AUX_DM", rows))
    if auxiliary.any():
        file.assumed.append(f"The DM includes the auxiliary DM, {auxiliary.mean():g}.")
    removed = auxiliary * (last_step(file, "AUX_DM_C") == 1)
    predictor = _predictor(file.hdus)
    durations = table.scalars("TSUBINT", rows)
    epochs = _epochs(file, predictor, durations)
    dm = table.number("DM") or last_step(file, "DM")
    if not dm and table.number("DM") is None and "dm" not in options:
        dm = file.primary.number("CHAN_DM") or 0.0
        file.assumed.append(f"The DM, which the SUBINT header lacks, is {dm:g} (set dm=).")
    if "HISTORY" not in file.hdus:
        file.assumed.append("The data are stored dispersed, as there is no HISTORY table.")
    ephemeris = file.hdus["PSRPARAM"].lines() if "PSRPARAM" in file.hdus else ""
    return Archive(
        path=path,
        read_row=partial(_read_row, file, nbin, removed),
        freq=file.freq,
        nbin=nbin,
        epochs=epochs,
        periods=_periods(file, predictor, epochs, options.get("period")),
        durations=durations,
        dm=dm,
        dedispersed=last_step(file, "DEDISP") == 1,
        centre_freq=_centre_frequency(file),
        channel_width=file.channel_width,
        smearing=smearing(file, dm),
        auxiliary_dm=float(auxiliary.mean()),
        gate=_gate(file, nbin),
        backend_delay=file.primary.number("BE_DELAY") or 0.0,
        predictor=predictor,
        attrs=file.attrs | {"ephemeris": ephemeris, "calibrator": _calibration(file)},
        assumed=file.assumed,
        polarimetry=None if file.to_stokes is None else polarimetry(file),
    )


def _read_row(file: Psrfits, nbin: int, auxiliary_removed: np.ndarray, index: int) -> Row:
    stored = _stored(file, nbin, index, file.planes if file.to_stokes is None else 4)
    values = total_intensity(*(each[: file.planes] for each in stored))
    polarised = None if file.to_stokes is None else polarised_planes(*stored, file.to_stokes)
    freq = file.table.cell("DAT_FREQ", index) if "DAT_FREQ" in file.table.columns else file.freq
    # PSRCHIVE refers the auxiliary DM to infinite frequency, so it moves the whole pulse too.
    freq = known_frequencies(freq, file.freq)
    advanced = dispersion_delay(auxiliary_removed[index], freq, np.inf)
    return Row(values, freq, file.weights(index), advanced, polarised=polarised)


def _stored(
    file: Psrfits, nbin: int, index: int, planes: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The counts, scales and offsets of a row's leading products."""
    shape = (planes, file.freq.size, nbin)
    scales, offsets = file.scaling(index)
    counts = file.table.cell("DATA", index, math.prod(shape)).reshape(shape)
    return counts, scales[:planes], offsets[:planes]


def _sample(file: Psrfits, nbin: int) -> np.ndarray:
    counts, scales, offsets = _stored(file, nbin, file.rows // 2, 4)
    return np.asarray(counts * scales[..., None] + offsets[..., None])


def _gate(file: Psrfits, nbin: int) -> tuple[float, float] | None:
    """PSRCHIVE keeps the gate in HISTORY, and leaves the card in SUBINT stale when it rebins."""
    if per_turn := last_step(file, "NBIN_PRD"):
        per_turn *= nbin / (last_step(file, "NBIN") or nbin)
    else:
        per_turn = file.table.number("NBIN_PRD") or 0
    if per_turn <= nbin:
        return None
    first = file.table.number("PHS_OFFS") or 0.0
    file.assumed.append(f"The bins cover {nbin / per_turn:.3g} of a turn, from phase {first:g}.")
    return first, per_turn


def _calibration(file: Psrfits) -> str:
    """The header's own word for a calibrator scan, or nothing for a pulsar."""
    mode = file.primary.text("OBS_MODE").upper()
    return mode if "CAL" in mode or mode in ("FON", "FOF", "PCM") else ""


def _assume_and_warn(file: Psrfits, assumption: str) -> None:
    file.assumed.append(assumption)
    warn(file.table.path, f"assumed: {assumption}")


def _centre_frequency(file: Psrfits) -> float:
    if stated := file.table.number("REFFREQ") or file.primary.number("OBSFREQ"):
        return stated
    file.assumed.append("The epochs refer to the middle of the band, as there is no OBSFREQ.")
    return float(file.freq.mean())


def _predictor(hdus: dict[str, Hdu]) -> Predictor | None:
    if "POLYCO" in hdus and hdus["POLYCO"].rows:
        table = hdus["POLYCO"]
        # Each refolding appends its polycos, and the last row says how many are current.
        current = int(table.scalars("NPBLK", range(table.rows)[-1:])[0])
        return Predictor([_polyco(table, row) for row in range(table.rows)[-current:]])
    if "T2PREDICT" in hdus and hdus["T2PREDICT"].rows:
        return parse_predictor(hdus["T2PREDICT"].lines())
    return None


def _polyco(table: Hdu, row: int) -> Segment:
    mjd, minutes, turns, f0, count = (
        float(table.cell(name, row)[0])
        for name in ("REF_MJD", "NSPAN", "REF_PHS", "REF_F0", "NCOEF")
    )
    terms = table.cell("COEFF", row)[: checked_count("NCOEF", count)].tolist()
    # Tempo rounds the date to ten decimals. Its nearest float is up to 0.3 µs away.
    return polyco_segment(Fraction(f"{mjd:.10f}"), minutes, Fraction(turns), f0, terms)


def _epochs(file: Psrfits, predictor: Predictor | None, durations: np.ndarray) -> list[Fraction]:
    if "OFFS_SUB" in file.table.columns:
        offsets = file.table.scalars("OFFS_SUB", range(file.rows))
    else:
        offsets = np.cumsum(durations) - durations / 2
        file.assumed.append("Sub-integrations follow without gaps, as there is no OFFS_SUB.")
    epochs = [file.start + Fraction(offset) / SECONDS_PER_DAY for offset in offsets]
    mode = file.table.text("EPOCHS").upper()
    if mode == "VALID":
        return epochs
    if predictor is None:
        file.assumed.append("Each epoch is at phase 0, though no predictor or EPOCHS card says so.")
        return epochs
    zero = Fraction(0) if mode == "MIDTIME" else predictor.phase(file.start)
    for i in np.flatnonzero(durations):
        turns = predictor.phase(epochs[i]) - zero
        # A rounding error must not cost a whole turn.
        whole = round(turns) if abs(turns - round(turns)) < 1e-9 else math.trunc(turns)
        epochs[i] = predictor.rewind(epochs[i], float(turns - whole))
    return epochs


def _periods(
    file: Psrfits, predictor: Predictor | None, epochs: list[Fraction], given: float | None
) -> np.ndarray:
    periods = None
    if predictor is not None:
        periods = np.array([predictor.period(epoch) for epoch in epochs])
        if not all(map(predictor.covers, epochs)):
            _assume_and_warn(
                file, "The predictor gives the right period outside the time that it spans."
            )
    elif np.all((column := file.table.scalars("PERIOD", range(file.rows))) > 0):
        periods = column
    elif (cal_freq := file.primary.number("CAL_FREQ") or 0) > 0:
        periods = np.full(file.rows, 1 / cal_freq)
        file.assumed.append("The data were folded at CAL_FREQ, as there is no other period.")
    if periods is not None and given is not None:
        raise FormatError("holds its own folding period. Leave out period=.")
    if periods is None and given is None:
        raise FormatError("has no POLYCO, T2PREDICT, PERIOD or CAL_FREQ. Pass period= (s).")
    return np.full(file.rows, given) if periods is None else periods


FORMAT = Format(
    "psrfits",
    lambda path, head: observing_mode(head) not in (None, *SEARCH_MODES),
    ARCHIVE_OPTIONS | {"period", "stokes"},
    lambda path, options: open_archive(read_archive(path, options), options),
)
