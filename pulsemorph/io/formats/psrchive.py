"""Any other archive, through PSRCHIVE's Python module where it is installed."""

import importlib
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from pulsemorph.errors import FormatError
from pulsemorph.io.common.base import Format, OpenedFile, Options
from pulsemorph.io.folded.archive import ARCHIVE_OPTIONS, Archive, Row
from pulsemorph.io.folded.spectrum import open_archive

INSTALL = "install PSRCHIVE's Python module (conda install -c conda-forge psrchive)"


def module() -> Any:
    """psrchive, or None."""
    try:
        return importlib.import_module("psrchive")
    except ImportError:
        return None


def _open(path: Path, options: Options) -> OpenedFile:
    if (psrchive := module()) is None:
        raise FormatError(f"engine='psrchive' cannot be used until you {INSTALL}.")
    load = getattr(psrchive, "Archive_load", None) or psrchive.Archive.load
    try:
        loaded = load(str(path))
    except RuntimeError as error:
        raise FormatError(f"psrchive cannot read it ({error}). Check the file.") from error
    loaded.pscrunch()
    loaded.dedisperse()
    values, weights = loaded.get_data()[:, 0], loaded.get_weights()
    nsub, nchan, nbin = values.shape
    rows = [loaded.get_Integration(i) for i in range(nsub)]
    freq = np.array([[row.get_centre_frequency(k) for k in range(nchan)] for row in rows])
    epochs = [row.get_epoch() for row in rows]
    attrs = {name: _ask(loaded, f"get_{name}", "") for name in ("source", "telescope")}
    kind = str(_ask(loaded, "get_type", ""))
    archive = Archive(
        read_row=lambda i: Row(values[i].astype(np.float32), freq[i], weights[i]),
        freq=freq[0],
        nbin=nbin,
        epochs=[epoch.intday() + Fraction(epoch.fracday()) for epoch in epochs],
        periods=np.array([row.get_folding_period() for row in rows]),
        durations=np.array([row.get_duration() for row in rows]),
        dm=loaded.get_dispersion_measure(),
        dedispersed=True,
        centre_freq=_ask(loaded, "get_centre_frequency", float(freq[0].mean())),
        channel_width=abs(_ask(loaded, "get_bandwidth", 0.0)) / nchan,
        backend_delay=_ask(loaded, "get_backend_delay", 0.0),
        attrs=attrs | {"calibrator": kind if "cal" in kind.lower() else ""},
    )
    return open_archive(archive, options)


def _ask(loaded: Any, method: str, default: Any) -> Any:
    """The bindings differ between versions, and raise where a format lacks the field."""
    try:
        return getattr(loaded, method)()
    except (AttributeError, RuntimeError):
        return default


FORMAT = Format(
    "psrchive", lambda path, head: module() is not None, ARCHIVE_OPTIONS - {"polarisation"}, _open
)
