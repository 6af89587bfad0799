"""SIGPROC filterbank files."""

import math
import re
import struct
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import (
    MAX_CHANNELS,
    Format,
    OpenedFile,
    Options,
    checked_count,
    printable,
    read_array,
    require_bytes,
    warn,
)
from pulsemorph.io.common.polarisation import intensity_planes
from pulsemorph.io.common.sky import position_attrs
from pulsemorph.io.search_mode.recording import SEARCH_OPTIONS, Recording, open_recording, unpack

_SIGNATURE = b"\x0c\0\0\0HEADER_START"
_MAX_STRING = 4096
_INTEGERS = (
    "telescope_id machine_id data_type barycentric pulsarcentric nbits nsamples nchans nifs "
    "nbeams ibeam nbins"
)
_REALS = (
    "az_start za_start src_raj src_dej tstart tsamp fch1 foff refdm period fchannel gal_l gal_b"
)
_CODES = dict.fromkeys(_INTEGERS.split(), "<i") | dict.fromkeys(_REALS.split(), "<d")
_CODES |= {"signed": "<b", "npuls": "<q"}
_TEXTS = ("source_name", "rawdatafile")
_KEYWORD = re.compile(rb"[A-Za-z_][\w.-]{1,79}")
_SAMPLED_BYTES = 2**20
_SMOOTHER = 0.8
_MARKERS = ("HEADER_START", "FREQUENCY_START", "FREQUENCY_END")
# Numbers above these differ between programs.
_TELESCOPES = {1: "Arecibo", 2: "Ooty", 3: "Nancay", 4: "Parkes", 5: "Jodrell", 6: "GBT"}
_TELESCOPES |= {7: "GMRT", 8: "Effelsberg"}


def _open(path: Path, options: Options) -> OpenedFile:
    unknown: list[str] = []
    with path.open("rb") as file:
        header, start = _read_header(file, unknown), file.tell()
    if unknown:
        warn(path, f"these header keywords are unknown, and skipped: {', '.join(unknown)}.")
    if header.get("data_type", 1) not in (0, 1):
        raise FormatError(f"has data_type {header['data_type']}. Give a filterbank, of type 1.")
    nchan = checked_count("nchans", header.get("nchans", len(header["fchannel"])), MAX_CHANNELS)
    npol, nbits = checked_count("nifs", header.get("nifs") or 1, 4), header.get("nbits")
    if nbits not in (1, 2, 4, 8, 16, 32) or nchan * npol * nbits % 8:
        raise FormatError(
            f"has {nchan} channels of {nbits} bits. Write whole bytes a sample, of 1, 2, 4, 8, "
            "16 or 32 bits a channel."
        )
    assumed: list[str] = []
    planes = intensity_planes(npol, "", options.get("polarisation"), assumed)
    stride, size = nchan * npol * nbits // 8, path.stat().st_size
    nsample = header.get("nsamples", 0)
    nsample = nsample if nsample > 0 else (size - start) // stride
    require_bytes(start + nsample * stride, size)
    # The middle of a file is the least likely to be padding.
    count = min(nsample, max(_SAMPLED_BYTES // stride, 16))
    sample = read_array(path, start + (nsample - count) // 2 * stride, np.uint8, count * stride)
    signed = _is_signed(header, sample.reshape(count, stride), nbits, assumed)

    def read(first: int, count: int) -> np.ndarray:
        raw = read_array(path, start + first * stride, np.uint8, count * stride)
        samples = _decoded(raw, nbits, signed).reshape(count, npol, nchan)
        return samples[:, :planes].sum(axis=1, dtype=np.float32)

    recording = Recording(
        path=path,
        read=read,
        nsample=nsample,
        sample_time=header.get("tsamp", 0.0),
        freq=_frequencies(header, nchan),
        channel_width=header.get("foff"),
        start=_start(header, assumed),
        attrs=_attrs(header, assumed),
        assumed=assumed,
        dm=header.get("refdm", 0.0),
    )
    return open_recording(recording, options)


def _read_header(file: BinaryIO, unknown: list[str]) -> dict[str, Any]:
    header: dict[str, Any] = {"fchannel": []}
    while (key := _string(file)) != "HEADER_END":
        if key in _TEXTS:
            header[key] = _string(file)
        elif key == "fchannel":
            header[key].append(_value(file, _CODES[key]))
        elif key in _CODES:
            header[key] = _value(file, _CODES[key])
        elif key not in _MARKERS:
            unknown.append(key)
            _skip_value(file, key)
    return header


def _skip_value(file: BinaryIO, key: str) -> None:
    """A header does not give a value's size, so it is the one after which a keyword follows."""
    position, ahead = file.tell(), file.read(_MAX_STRING)
    sizes = [4, 8, 1, 2, 0]
    text_length = int.from_bytes(ahead[:4], "little")
    if _keyword(ahead) not in (*_CODES, *_TEXTS, *_MARKERS, "HEADER_END"):
        sizes.insert(0, 4 + text_length)
    size = next((size for size in sizes if _keyword(ahead[size:])), None)
    if size is None or not _KEYWORD.fullmatch(key.encode()):
        raise FormatError(
            f"its header cannot be followed past the unknown keyword {key[:40]!r}. "
            "Remove that, or copy the file again."
        )
    file.seek(position + size)


def _keyword(raw: bytes) -> str | None:
    length = int.from_bytes(raw[:4], "little")
    word = raw[4 : 4 + length]
    return word.decode() if len(word) == length and _KEYWORD.fullmatch(word) else None


def _is_signed(header: dict[str, Any], sample: np.ndarray, nbits: int, assumed: list[str]) -> bool:
    """`signed` = -1 means signed, but +1 means unsigned to SIGPROC and signed to PRESTO.

    Numbers that are read in the wrong way jump across their whole range. `sample` holds the bytes
    of some spectra, one in each row.
    """
    if header.get("signed", 0) < 0 or nbits in (1, 32) or len(sample) < 2:
        return header.get("signed", 0) < 0
    unsigned, signed = (
        _decoded(sample.ravel(), nbits, state).reshape(len(sample), -1).astype(np.float32)
        for state in (False, True)
    )
    smoother = bool(signed.var(axis=0).sum() < _SMOOTHER * unsigned.var(axis=0).sum())
    # Samples of a few bits can have any distribution, so they need the header's word too.
    is_signed = smoother and (nbits >= 8 or header.get("signed", 0) > 0)
    if is_signed or header.get("signed", 0) > 0:
        assumed.append(f"The samples are {'' if is_signed else 'un'}signed, as their values show.")
    return is_signed


def _value(file: BinaryIO, code: str) -> Any:
    raw = file.read(struct.calcsize(code))
    if len(raw) < struct.calcsize(code):
        raise FormatError("is cut off inside its header. Copy it again.")
    return struct.unpack(code, raw)[0]


def _string(file: BinaryIO) -> str:
    length = _value(file, "<i")
    if not 0 <= length <= _MAX_STRING:
        raise FormatError(f"its header is damaged at byte {file.tell() - 4}. Copy it again.")
    return printable(_value(file, f"{length}s"))


def _decoded(raw: np.ndarray, nbits: int, signed: bool) -> np.ndarray:
    if nbits <= 8:
        return unpack(raw, nbits, signed=signed, high_first=False)
    return raw.view("<f4" if nbits == 32 else "<i2" if signed else "<u2")


def _frequencies(header: dict[str, Any], nchan: int) -> np.ndarray:
    if len(header["fchannel"]) == nchan:
        return np.array(header["fchannel"])
    if header["fchannel"] or "fch1" not in header or (nchan > 1 and not header.get("foff")):
        raise FormatError(f"has neither fch1 and foff nor a list of {nchan} channels. Add them.")
    return header["fch1"] + header.get("foff", 0.0) * np.arange(nchan)


def _start(header: dict[str, Any], assumed: list[str]) -> Fraction | None:
    if header.get("barycentric") or header.get("pulsarcentric"):
        assumed.append("The start time is not the telescope's, so there is no mjd.")
        return None
    return Fraction(header["tstart"]) if 0 < header.get("tstart", 0) < 1e6 else None


def _attrs(header: dict[str, Any], assumed: list[str]) -> dict[str, str]:
    telescope = _TELESCOPES.get(header.get("telescope_id", 0), "")
    if telescope:
        assumed.append(f"telescope_id {header['telescope_id']} is {telescope}, as in SIGPROC.")
    position = (_from_digits(header.get(key, 0.0)) for key in ("src_raj", "src_dej"))
    names = {"source": header.get("source_name", ""), "telescope": telescope}
    return names | position_attrs(*position)


def _from_digits(value: float) -> float:
    """SIGPROC writes 12:34:56.7 as the number 123456.7."""
    whole, rest = divmod(abs(value), 10_000)
    return math.copysign(whole + rest // 100 / 60 + rest % 100 / 3600, value)


FORMAT = Format(
    "sigproc",
    lambda path, head: head.startswith(_SIGNATURE),
    SEARCH_OPTIONS | {"polarisation"},
    _open,
)
