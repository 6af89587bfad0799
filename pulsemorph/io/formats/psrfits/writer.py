"""Writing total intensity, or Stokes parameters, as fold-mode PSRFITS."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from pulsemorph.io.folded.archive import Archive, quantise
from pulsemorph.spectra.contract import SECONDS_PER_DAY

_FORMS = {"f8": "D", "f4": "E", "i2": "I", "i4": "J"}


def write_psrfits(archive: Archive, path: Path) -> None:
    from astropy.io import fits

    start = math.floor(archive.epochs[0] * SECONDS_PER_DAY)
    primary = fits.PrimaryHDU()
    primary.header.update(_primary_cards(archive, start))
    if archive.polarimetry and archive.polarimetry.rm_coherent:
        primary.header["CHAN_RM"] = archive.polarimetry.rm_coherent, "RM removed inside channels"
    hdus = [primary, _history(archive)]
    if lines := _ascii(archive.attrs["ephemeris"]).splitlines():
        hdus.append(_table("PSRPARAM", {"PARAM": np.array(lines, "S")}))
    fits.HDUList([*hdus, _subints(archive, start)]).writeto(path)


def _primary_cards(archive: Archive, start: int) -> dict[str, Any]:
    names = {"SRC_NAME": "source", "TELESCOP": "telescope", "RA": "ra", "DEC": "dec"}
    return {
        "HDRVER": "6.1",
        "FITSTYPE": "PSRFITS",
        "OBS_MODE": "PSR",
        **{card: " ".join(_ascii(archive.attrs[name]).split()) for card, name in names.items()},
        "COORD_MD": "J2000",
        "EQUINOX": 2000.0,
        "FD_POLN": "LIN",  # PSRCHIVE asks for it, though it has no bearing on Stokes data
        "OBSFREQ": archive.centre_freq,
        "OBSBW": (archive.channel_width or 0) * archive.freq.size,
        "OBSNCHAN": archive.freq.size,
        "CHAN_DM": archive.smearing.backend_dm if archive.smearing else "*",
        "BE_DELAY": archive.backend_delay,
        "STT_IMJD": start // SECONDS_PER_DAY,
        "STT_SMJD": start % SECONDS_PER_DAY,
        "STT_OFFS": 0.0,
    }


def _products(archive: Archive) -> tuple[int, str]:
    return (4, "IQUV") if archive.polarimetry else (1, "INTEN")


def _history(archive: Archive) -> Any:
    npol, products = _products(archive)
    texts = {"PROC_CMD": "pulsemorph", "POL_TYPE": products}
    counts = {"NSUB": len(archive.epochs), "NPOL": npol, "NBIN": archive.nbin}
    counts |= {"NCHAN": archive.freq.size, "DEDISP": archive.dedispersed}
    reals = dict.fromkeys(("CTR_FREQ", "REF_FREQ"), archive.centre_freq)
    reals |= {"CHAN_BW": archive.channel_width or 0.0, "DM": archive.dm}
    if stated := archive.polarimetry:
        reals["RM"], counts["RM_CORR"] = stated.rm_header, bool(stated.rm_removed)
        if "parallactic_corrected" in stated.attrs:
            counts["PR_CORR"] = stated.attrs["parallactic_corrected"]
        if "polarisation_calibrated" in stated.attrs:
            texts["CAL_MTHD"] = "Other" if stated.attrs["polarisation_calibrated"] else "NONE"
    return _table(
        "HISTORY",
        {name: np.array([text], "S") for name, text in texts.items()}
        | {name: np.array([value], "i4") for name, value in counts.items()}
        | {name: np.array([value], "f8") for name, value in reals.items()},
    )


def _subints(archive: Archive, start: int) -> Any:
    shape = (len(archive.epochs), archive.freq.size)
    npol, products = _products(archive)
    data = np.empty((shape[0], npol, shape[1], archive.nbin), "i2")
    freq, weights = np.empty(shape), np.empty(shape, "f4")
    scales, offsets = np.empty((2, *data.shape[:-1]), "f4")
    for i in range(shape[0]):
        row = archive.read_row(i)
        data[i], scales[i], offsets[i] = quantise(row.planes, 1 - 2**15, 2**15 - 1)
        freq[i], weights[i] = row.freq, row.weights
    columns = {
        "TSUBINT": archive.durations,
        "OFFS_SUB": np.array([float(e * SECONDS_PER_DAY - start) for e in archive.epochs]),
        "PERIOD": archive.periods,
        "DAT_FREQ": freq,
        "DAT_WTS": weights,
        "DAT_OFFS": offsets.reshape(shape[0], -1),
        "DAT_SCL": scales.reshape(shape[0], -1),
        "DATA": data,
    }
    table = _table("SUBINT", columns)
    table.header.update(
        EPOCHS="VALID",
        INT_TYPE="TIME",
        INT_UNIT="SEC",
        POL_TYPE=products,
        NPOL=npol,
        NBIN=archive.nbin,
        NCHAN=shape[1],
        NSBLK=1,
        TBIN=archive.periods[0] / archive.nbin,
        CHAN_BW=archive.channel_width,
        REFFREQ=archive.centre_freq,
        DM=archive.dm,
    )
    if archive.polarimetry:
        table.header["RM"] = archive.polarimetry.rm_header
    return table


def _table(name: str, columns: dict[str, np.ndarray]) -> Any:
    from astropy.io import fits

    made = []
    for title, array in columns.items():
        code = _FORMS.get(array.dtype.str[1:])
        form = f"{array[0].size}{code}" if code else f"{array.itemsize}A"
        dim = str(array.shape[:0:-1]).replace(" ", "") if array.ndim > 2 else None
        made.append(fits.Column(title, form, dim=dim, array=array))
    return fits.BinTableHDU.from_columns(made, name=name)


def _ascii(text: str) -> str:
    return text.encode("ascii", errors="replace").decode()
