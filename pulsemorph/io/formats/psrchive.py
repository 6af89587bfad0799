"""Any other archive, through PSRCHIVE's Python module where it is installed."""

import importlib
import tempfile
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import Format, OpenedFile, Options, errors_naming_file, printable
from pulsemorph.io.common.polarisation import Polarimetry, require_four
from pulsemorph.io.common.sky import position_attrs
from pulsemorph.io.folded.archive import ARCHIVE_OPTIONS, Archive, Row, known_frequencies
from pulsemorph.io.folded.spectrum import open_archive
from pulsemorph.io.formats.psrfits import fold as psrfits
from pulsemorph.io.formats.timer import reader as timer

INSTALL = "install PSRCHIVE's Python module (conda install -c conda-forge psrchive)"


def module() -> Any:
    """psrchive, or None."""
    try:
        found = importlib.import_module("psrchive")
    except ImportError:
        return None
    # Python takes any folder of that name on its path for an empty package.
    return found if hasattr(found, "Archive_load") or hasattr(found, "Archive") else None


def _open(path: Path, options: Options) -> OpenedFile:
    if (psrchive := module()) is None:
        raise FormatError(f"engine='psrchive' cannot be used until you {INSTALL}.")
    load = getattr(psrchive, "Archive_load", None) or psrchive.Archive.load
    try:
        loaded = load(str(path))
    except RuntimeError as error:
        raise FormatError(f"psrchive cannot read it ({error}). Check the file.") from error
    if stokes := bool(options.get("stokes")):
        require_four(loaded.get_npol())
        loaded.convert_state("Stokes")
    else:
        loaded.pscrunch()
    planes, weights = loaded.get_data(), loaded.get_weights()
    values = planes[:, 0]
    nsub, nchan, nbin = values.shape
    rows = [loaded.get_Integration(i) for i in range(nsub)]
    freq = np.array([[row.get_centre_frequency(k) for k in range(nchan)] for row in rows])
    epochs = [row.get_epoch() for row in rows]
    native = _read_natively(path, options, values.shape)

    def read_row(index: int) -> Row:
        advanced = native.read_row(index).advanced if native and native.auxiliary_dm else 0.0
        own = planes[index].astype(np.float32)
        return Row(own[0], freq[index], weights[index], advanced, None, own[1:] if stokes else None)

    decoded: dict[str, Any] = {
        "path": path,
        "read_row": read_row,
        "freq": known_frequencies(freq[0], native.freq) if native else freq[0],
        "nbin": nbin,
        "epochs": [epoch.intday() + Fraction(epoch.fracday()) for epoch in epochs],
        "periods": np.array([row.get_folding_period() for row in rows]),
        "durations": np.array([row.get_duration() for row in rows]),
        "dm": loaded.get_dispersion_measure(),
        "dedispersed": bool(_ask(loaded, "get_dedispersed", False)),
    }
    if native:
        return open_archive(replace(native, **decoded), options)
    duty_cycle = _ask(rows[0], "get_gate_duty_cycle", 1.0)
    archive = Archive(
        **decoded,
        centre_freq=_ask(loaded, "get_centre_frequency", float(freq[0].mean())),
        channel_width=abs(_ask(loaded, "get_bandwidth", 0.0)) / nchan,
        gate=(0.0, nbin / duty_cycle) if 0 < duty_cycle < 1 else None,
        backend_delay=_ask(loaded, "get_backend_delay", 0.0),
        attrs=_attrs(loaded),
        polarimetry=_polarimetry(loaded) if stokes else None,
    )
    return open_archive(archive, options)


def _polarimetry(loaded: Any) -> Polarimetry:
    rm, calibrated = (
        _ask(loaded, "get_rotation_measure", 0.0),
        _ask(loaded, "get_poln_calibrated", None),
    )
    attrs = {} if calibrated is None else {"polarisation_calibrated": int(calibrated)}
    return Polarimetry(rm, rm * bool(_ask(loaded, "get_faraday_corrected", False)), attrs=attrs)


def _read_natively(path: Path, options: Options, shape: tuple[int, ...]) -> Archive | None:
    """The module shows neither the history nor the predictor, so our own readers supply them."""
    for read in (psrfits.read_archive, timer.read_archive):
        with suppress(FormatError), errors_naming_file(path):
            archive = read(path, {**options, "polarisation": "INTEN"})
            if (len(archive.epochs), archive.freq.size, archive.nbin) == shape:
                return archive
    return None


def _attrs(loaded: Any) -> dict[str, str]:
    attrs = {name: _ask(loaded, f"get_{name}", "") for name in ("source", "telescope")}
    kind = str(_ask(loaded, "get_type", ""))
    attrs["calibrator"] = kind if "cal" in kind.lower() else ""
    attrs["ephemeris"] = _ephemeris(loaded)
    position = _ask(loaded, "get_coordinates", None)
    ra, dec = (_ask(_ask(position, axis, None), "getDegrees", 0.0) for axis in ("ra", "dec"))
    return attrs | position_attrs(ra % 360 / 15, dec)


def _ephemeris(loaded: Any) -> str:
    """The module gives its text only by writing it to a file."""
    if (parameters := _ask(loaded, "get_ephemeris", None)) is None:
        return ""
    with tempfile.TemporaryDirectory() as folder:
        par = Path(folder, "pulsar.par")
        with suppress(AttributeError, RuntimeError):
            parameters.unload(str(par))
        return printable(par.read_bytes()) if par.exists() else ""


def _ask(loaded: Any, method: str, default: Any) -> Any:
    """The bindings differ between versions, and raise where a format lacks the field."""
    try:
        return getattr(loaded, method)()
    except (AttributeError, RuntimeError):
        return default


FORMAT = Format(
    "psrchive",
    lambda path, head: module() is not None,
    ARCHIVE_OPTIONS - {"polarisation"} | {"stokes"},
    _open,
)
