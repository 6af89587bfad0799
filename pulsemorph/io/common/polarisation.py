"""What a file's polarisation products are, and how they make total intensity or Stokes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import Options, PathLike, warn
from pulsemorph.spectra.stokes import STOKES

_PAIRS = ("AABB", "XXYY", "LLRR", "RRLL", "PPQQ", "COHERENCE")
_STOKES = ("IQUV", "STOKE")
_TOTALS = ("INTEN", "AA+BB")
_CURE = "Pass polarisation='AABB' to add the first two products, or 'IQUV' to take the first."
_TESTED_CHANNELS, _MOST_CHANNELS = 32, 0.8


@dataclass(frozen=True)
class Polarimetry:
    """What a header says was done to the polarisation. Flags that it lacks are not in `attrs`.

    `auxiliary_removed` is a further RM for each row, which was removed to infinite frequency.
    """

    rm_header: float = 0.0
    rm_removed: float = 0.0
    rm_coherent: float = 0.0
    auxiliary_removed: np.ndarray | None = None
    attrs: dict[str, int] = field(default_factory=dict)

    @property
    def coords(self) -> dict[str, Any]:
        rms = {name: getattr(self, name) for name in ("rm_header", "rm_removed", "rm_coherent")}
        return {"stokes": ("stokes", np.array(STOKES))} | rms


def intensity_planes(npol: int, stated: str, override: str | None, assumed: list[str]) -> int:
    """How many of the leading products to add: 1 or 2."""
    name = (override or stated).upper()
    if override and not name.startswith(_PAIRS + _STOKES + _TOTALS):
        raise FormatError(f"polarisation={override!r} is unknown. {_CURE}")
    if npol == 1:
        if override and name.startswith(_PAIRS):
            raise FormatError(f"holds one product, not {override}. Leave out polarisation=.")
        return 1
    if name.startswith(_PAIRS):
        return 2
    if not name.startswith(_STOKES + _TOTALS):
        raise FormatError(f"does not say what its {npol} polarisation products are. {_CURE}")
    if npol == 2 and not override:
        assumed.append(f"The two products labelled {stated} are AA and BB (set polarisation=).")
        return 2
    return 1


def tested_planes(
    path: PathLike,
    planes: int,
    npol: int,
    sample: Callable[[], np.ndarray],
    options: Options,
    assumed: list[str],
) -> int:
    """`planes`, or 2 if four products that are labelled as Stokes are plainly not.

    `sample` gives some of the data over (product, channel, sample).
    """
    if npol < 4 or planes == 2 or "polarisation" in options or not _second_is_power(sample()):
        return planes
    assumed.append(
        "The products are AA, BB, CR and CI, though labelled as Stokes: the second is as large as "
        "the first, which Q is not (set polarisation=)."
    )
    warn(path, f"assumed: {assumed[-1]}")
    return 2


def _second_is_power(values: np.ndarray) -> bool:
    """BB holds the system's power, as AA does. Q lies with U and V, wherever their zero is put."""
    values = values[:, :: -(-values.shape[1] // _TESTED_CHANNELS)]
    values = values[:, np.ptp(values[0], axis=1) > 0]
    first, second, *crosses = np.median(values, axis=2)
    apart = np.abs(second - crosses).min(axis=0)
    alike = (second > first / 2) & (first > second / 2)
    # The noise, or a pulse that fills the turn, shows in how far the lowest tenth lies below.
    spread = second - np.sort(values[1])[:, values.shape[2] // 10]
    is_power = alike & (second > 2 * spread) & (apart > np.maximum(abs(second - first), spread))
    return bool(is_power.sum() > _MOST_CHANNELS * is_power.size)


def require_four(npol: int) -> None:
    if npol != 4:
        held = "only total intensity" if npol == 1 else "no cross products, which give U and V"
        raise FormatError(
            f"holds {held}, and stokes=True needs all four products. Leave that out, or use the "
            "file from before its products were summed."
        )


def stokes_matrix(planes: int, basis: str, assumed: list[str]) -> np.ndarray:
    """Times four stored products, it gives I, Q, U and V. `basis` starts with LIN or CIRC."""
    if planes == 1:
        return np.eye(4, dtype=np.float32)
    if not basis.upper().startswith(("LIN", "CIR")):
        assumed.append("The feeds are linear, as the header does not say.")
    matrix = np.array([[1, 1, 0, 0], [1, -1, 0, 0], [0, 0, 2, 0], [0, 0, 0, 2]], np.float32)
    return matrix[[0, 2, 3, 1]] if basis.upper().startswith("CIR") else matrix
