"""What a PSRFITS file's HISTORY table says was done to it."""

import numpy as np

from pulsemorph.io.common.base import printable
from pulsemorph.io.common.polarisation import Polarimetry
from pulsemorph.io.common.smearing import Smearing
from pulsemorph.io.formats.psrfits.common import Psrfits

# Channel widths are stored with rounding errors.
_WIDER = 1.01


def steps(file: Psrfits, column: str) -> np.ndarray:
    """The column's value after each step of processing; 0 where it was not recorded."""
    history = file.hdus.get("HISTORY")
    if history is None:
        return np.zeros(0)
    values = history.scalars(column, range(history.rows))
    return np.where(np.isfinite(values), values, 0)


def last_step(file: Psrfits, column: str) -> float:
    history = file.hdus.get("HISTORY")
    if history is None or history.rows < 1:
        return 0.0
    return float(np.nan_to_num(history.scalars(column, range(history.rows)[-1:])[0]))


def smearing(file: Psrfits, header_dm: float) -> Smearing:
    dms = np.append(steps(file, "DM"), header_dm)

    def dm_at(step: int) -> float:
        """Older versions of PSRCHIVE leave the column at 0, so the next known value stands in."""
        return float(next(filter(None, dms[step:]), 0.0))

    averagings = tuple((dm_at(step), factor) for step, factor in _averagings(file))
    if not all(dm for dm, _ in averagings):
        # A template whose DM was set to 0: the DM at which it was averaged is lost.
        return Smearing(header_dm)
    if "COHDDISP" in file.hdus and (coherent := file.hdus["COHDDISP"].number("DM")):
        return Smearing(coherent, True, averagings)
    claimed = file.primary.number("CHAN_DM")
    if claimed is None:
        return Smearing(dm_at(0), False, averagings)
    return Smearing(claimed, not claimed or _knows_its_backend(file), averagings)


def polarimetry(file: Psrfits) -> Polarimetry:
    rm = file.table.number("RM") or last_step(file, "RM")
    rms = steps(file, "RM")
    averagings = tuple((float(rms[step]), factor) for step, factor in _averagings(file))
    inside = Smearing(averagings=averagings).after_averaging(file.primary.number("CHAN_RM") or 0.0)
    attrs = {}
    if (method := _last_text(file, "CAL_MTHD")) is not None:
        attrs["polarisation_calibrated"] = int(method.upper() not in ("NONE", ""))
    if _last_text(file, "PR_CORR") is not None:
        attrs["parallactic_corrected"] = int(last_step(file, "PR_CORR") == 1)
    removed = rm * (last_step(file, "RM_CORR") == 1)
    auxiliary = np.nan_to_num(file.table.scalars("AUX_RM", range(file.rows)))
    if last_step(file, "AUX_RM_C") == 1:
        return Polarimetry(rm, removed, inside, auxiliary, attrs)
    return Polarimetry(rm + float(auxiliary.mean()), removed, inside, None, attrs)


def _averagings(file: Psrfits) -> list[tuple[int, float]]:
    """The steps that averaged channels, and how many each made into one.

    Averaging shows as a wider channel. Fewer channels may only mean that the band was split.
    """
    widths = np.abs(steps(file, "CHAN_BW"))
    known = np.flatnonzero(widths)
    factors = widths[known[1:]] / widths[known[:-1]]
    return [
        pair for pair in zip(known[1:].tolist(), factors.tolist(), strict=True) if pair[1] >= _WIDER
    ]


def _last_text(file: Psrfits, column: str) -> str | None:
    history = file.hdus.get("HISTORY")
    if history is None or history.rows < 1 or column not in history.columns:
        return None
    return printable(history.cell(column, history.rows - 1).tobytes()).strip("*")


def _knows_its_backend(file: Psrfits) -> bool:
    """TransientX and PulsarX do not, and write the candidate's DM into CHAN_DM regardless.

    They name no backend, and leave the history empty.
    """
    if not steps(file, "DM").size:
        return False
    is_named = file.primary.text("BACKEND").lower() not in ("", "unknown")
    return is_named or _last_text(file, "PROC_CMD") == "pulsemorph"
