"""The formats, and telling them apart."""

from pathlib import Path

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import Format
from pulsemorph.io.formats import chime_frb, fitburst_npz, netcdf, npy, pdv, pfd, psrchive, sigproc
from pulsemorph.io.formats.psrfits import fold as psrfits_fold
from pulsemorph.io.formats.psrfits import search as psrfits_search
from pulsemorph.io.formats.psrfits.fits import unknown_fits_layout
from pulsemorph.io.formats.timer import reader as timer

_HEAD_BYTES = 2**15
_PACKED = {b"\x1f\x8b": "gzip", b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd"}

# Those with a signature come first. Timer and pfd have none, and psrchive is offered what is left.
FORMATS = {
    module.FORMAT.name: module.FORMAT
    for module in (
        psrfits_fold,
        psrfits_search,
        sigproc,
        fitburst_npz,
        npy,
        chime_frb,
        netcdf,
        pdv,
        timer,
        pfd,
        psrchive,
    )
}


def identify(path: Path, engine: str | None = None) -> Format:
    """The format that `engine` names, or else the one that the file's first bytes show."""
    if engine is not None and engine not in FORMATS:
        raise FormatError(f"engine={engine!r} is unknown. Choose from {', '.join(FORMATS)}.")
    if path.exists() and not path.is_file():
        raise FormatError("is a folder, or not a regular file. Name one file, or track them all.")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise FormatError("is empty. Copy or write it again.")
    if engine is not None:
        return FORMATS[engine]
    for signature, tool in _PACKED.items():
        if head.startswith(signature):
            raise FormatError(f"is compressed with {tool}. Unpack it first.")
    if head.startswith(b"version https://git-lfs"):
        raise FormatError("is a Git LFS pointer. Fetch the data with git lfs pull.")
    for candidate in FORMATS.values():
        if candidate.recognises(path, head):
            return candidate
    if head.startswith(b"SIMPLE  ="):
        raise unknown_fits_layout(path)
    known = ", ".join(name for name in FORMATS if name != "psrchive")
    raise FormatError(
        f"is in none of the formats {known}, or is cut off. For other archive formats, "
        f"{psrchive.INSTALL}. Any array can be labelled with pm.from_array."
    )
