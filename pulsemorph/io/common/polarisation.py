"""Which polarisation products add up to total intensity."""

from pulsemorph.errors import FormatError

_PAIRS = ("AABB", "XXYY", "LLRR", "RRLL", "PPQQ", "COHERENCE")
_STOKES = ("IQUV", "STOKE")
_TOTALS = ("INTEN", "AA+BB")
_CURE = "Pass polarisation='AABB' to add the first two products, or 'IQUV' to take the first."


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
