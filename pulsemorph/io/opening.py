"""Opening one file as a dynamic spectrum."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pulsemorph.errors import FormatError, ParameterError
from pulsemorph.io.common.base import Format, OpenedFile, PathLike, errors_naming_file
from pulsemorph.io.formats.registry import identify
from pulsemorph.spectra.masking import cleaning
from pulsemorph.units import in_units

_POSITIVE = {"period": "s", "window": "s", "sample_time": "s"}
_DEFAULTS = {"dedispersed": None, "align": True, "stokes": False}
_FINITE = {"dm": "pc cm-3", "dm_coherent": "pc cm-3", "time": "s"}


def open_spectrum(
    path: PathLike,
    *,
    subints: bool | int | slice = False,
    clean: bool = False,
    engine: str | None = None,
    period: float | None = None,
    dm: float | None = None,
    par: PathLike | None = None,
    time: float | None = None,
    window: float | None = None,
    dm_coherent: float | None = None,
    dedispersed: bool | None = None,
    polarisation: str | None = None,
    freq: ArrayLike | None = None,
    sample_time: float | None = None,
    transpose: bool = False,
    align: bool = True,
    stokes: bool = False,
) -> xr.DataArray:
    """Read a file as dedispersed total intensity, or as Stokes parameters.

    An option that the file's format has no use for is an error.

    Parameters
    ----------
    path : str or path
        The file.
    subints : bool, int or slice, default False
        False sums the sub-integrations, and True keeps them apart along `subint`. A slice keeps
        those apart, and an integer reads that one.
    clean : bool, default False
        Mask interference, in each sub-integration and again in their sum, and drop corrupt
        sub-integrations. The attribute `masked` says what was done.
    engine : str, optional
        The name of the format. By default it is recognised from the file's content.
    period : float, optional
        The folding period, in s, of a file that holds none.
    dm : float, optional
        The DM to dedisperse at. For pdv text and bare arrays, the DM that was already removed.
    par : str or path, optional
        A par file that gives pdv text its period and DM.
    time : float, optional
        In a search-mode file, when the pulse reaches the top of the band, in s from the start. The
        default is the brightest pulse at `dm`.
    window : float, optional
        The length to cut out of a search-mode file, in s.
    dm_coherent : float, optional
        The DM that was removed inside channels, in place of what the file says.
    dedispersed : bool, optional
        Whether pdv text, or a search-mode file, is stored dedispersed. By default the data decide.
    polarisation : {"AABB", "IQUV"}, optional
        The polarisation products, in place of the file's label.
    freq : array_like, optional
        The channel centres, in MHz, of a file that holds none: all, or the first and the last.
    sample_time : float, optional
        A bare array's sampling interval, in s.
    transpose : bool, default False
        True if a bare array is over (sample, channel).
    align : bool, default True
        If the pulse drifts in phase through an archive, as under a stale ephemeris, align the
        sub-integrations before summing them. A warning says so.
    stokes : bool, default False
        Keep I, Q, U and V, along a dimension `stokes` with those labels. The coordinates
        `rm_removed`, `rm_coherent` and `rm_header` give the RMs that the file records.

    Returns
    -------
    xarray.DataArray
        The spectrum, over (`freq`, `phase`) or (`freq`, `time`). Its attribute `assumed` lists what
        the file did not say.

    Examples
    --------
    >>> import tempfile
    >>> import pulsemorph as pm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pm.simulate(nchan=16, nbin=64, period=0.5).to_netcdf(f"{folder}/pulse.nc")
    ...     da = pm.open_spectrum(f"{folder}/pulse.nc")
    >>> dict(da.sizes)
    {'freq': 16, 'phase': 64}
    """
    return open_lazily(**locals(), at_once=True).load()


def open_lazily(
    path: PathLike,
    *,
    engine: str | None = None,
    by_noise: bool = False,
    at_once: bool = False,
    drift: np.ndarray | None = None,
    **options: Any,
) -> OpenedFile:
    """Read no more than the format needs to describe what `open_spectrum` would return.

    With `by_noise`, an archive's sub-integrations are summed with weights from their own noise.
    A range as `subints` sums those, without the `drift` in turns that a longer sum has shown.
    `at_once` says that `load` will follow, so that a format may read it all while the file is open.
    """
    with errors_naming_file(path):
        file = Path(path).expanduser()
        kind = identify(file, engine)
        given = _given(kind, options)
        opened = kind.open(file, given | {"by_noise": by_noise, "at_once": at_once, "drift": drift})
    attrs = {"file": str(path), "format": kind.name}

    def load() -> xr.DataArray:
        with errors_naming_file(path):
            da = opened.load()
            # Archives are cleaned row by row as they are read, but their sum can show more.
            rows = given.get("subints", False)
            summed = opened.subints > 1 and (rows is False or isinstance(rows, range))
            if given.get("clean") and (summed or "clean" not in kind.options):
                da = cleaning.masked(da)
        da.attrs.update(attrs)
        return da

    opened.outline.attrs.update(attrs)
    return replace(opened, load=load)


def count_subints(path: PathLike, **options: Any) -> int:
    """The number of sub-integrations; 1 for a format that has none."""
    accepted = accepted_options(path, options.get("engine"))
    if "subints" not in accepted:
        return 1
    # Text holds no period or DM, and the count depends on neither.
    if "par" in accepted:
        options |= {"period": 1.0, "dm": 0.0}
    options["subints"] = 0
    return open_lazily(path, **options).subints


def accepted_options(path: PathLike, engine: str | None = None) -> frozenset[str]:
    """The options of `open_spectrum` that apply to this file."""
    with errors_naming_file(path):
        return identify(Path(path).expanduser(), engine).options | {"clean", "engine", "stokes"}


def _given(kind: Format, options: dict[str, Any]) -> dict[str, Any]:
    given = {
        name: value
        for name, value in options.items()
        if value is not None and value is not _DEFAULTS.get(name, False)
    }
    accepted = kind.options | {"clean"}
    if given.get("stokes") and "stokes" not in accepted:
        raise FormatError(
            f"is a {kind.name} file, from which only total intensity is read. stokes=True needs "
            "four products in PSRFITS, Timer, netCDF or .npy."
        )
    if unused := sorted(given.keys() - accepted):
        raise FormatError(
            f"is a {kind.name} file, to which {'=, '.join(unused)}= does not apply. "
            f"Its options are {', '.join(sorted(accepted))}."
        )
    if not isinstance(given.get("subints", 0), int | np.integer | slice | range):
        raise FormatError(f"subints={given['subints']!r} must be True, an integer or a slice.")
    for name in given.keys() & _DEFAULTS.keys():
        if not isinstance(given[name], bool | np.bool_):
            raise FormatError(f"{name}={given[name]!r} must be True or False.")
    given = in_reading_units(given)
    for name, unit in (_POSITIVE | _FINITE).items():
        if name in given:
            given[name] = _number(name, given[name], unit)
    return given


def in_reading_units(options: Mapping[str, Any]) -> dict[str, Any]:
    units = _POSITIVE | _FINITE | {"freq": "MHz"}
    try:
        return {name: in_units(name, value, units.get(name, "")) for name, value in options.items()}
    except ParameterError as error:
        raise FormatError(str(error)) from None


def _number(name: str, value: Any, unit: str) -> float:
    if np.ndim(value) == 0 and hasattr(value, "item"):
        value = value.item()
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise FormatError(f"{name}={value!r} must be one finite number, in {unit}.")
    if name in _POSITIVE and value <= 0:
        raise FormatError(f"{name}={value!r} must be positive, in {unit}.")
    return float(value)
