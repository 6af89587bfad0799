"""What a PSRFITS file's HISTORY table says was done to it."""

import numpy as np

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
    """Averaging shows as a wider channel. Fewer channels may only mean that the band was split."""
    dms = np.append(steps(file, "DM"), header_dm)
    widths = np.abs(steps(file, "CHAN_BW"))

    def dm_at(step: int) -> float:
        """Older versions of PSRCHIVE leave the column at 0, so the next known value stands in."""
        return float(next(filter(None, dms[step:]), 0.0))

    known = np.flatnonzero(widths)
    averagings = tuple(
        (dm_at(step), float(factor))
        for step, factor in zip(known[1:], widths[known[1:]] / widths[known[:-1]], strict=True)
        if factor >= _WIDER
    )
    stated = file.hdus["COHDDISP"].number("DM") if "COHDDISP" in file.hdus else None
    stated = stated or file.primary.number("CHAN_DM")
    if not all(dm for dm, _ in averagings):
        # A template whose DM was set to 0: the DM at which it was averaged is lost.
        return Smearing(header_dm)
    if stated is None:
        return Smearing(dm_at(0), False, averagings)
    return Smearing(stated, True, averagings)
