"""The epochs of a track: files, their sub-integrations, or slices of an array."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask
import xarray as xr

from pulsemorph.errors import ParameterError, PulsemorphError
from pulsemorph.io.opening import accepted_options, count_subints
from pulsemorph.io.paths import expand_paths
from pulsemorph.io.preparing import open_masked
from pulsemorph.spectra.contract import batch_dims, standardise
from pulsemorph.tracking.settings import Settings

_HASHED_BYTES = 2**16


@dataclass(frozen=True, eq=False)
class Epoch:
    index: int
    file: str = ""
    subint: int = -1
    array: xr.DataArray | None = None

    @property
    def name(self) -> str:
        """What the epoch is called from one run to the next."""
        if self.array is not None:
            return f"array {self.index}"
        return f"{Path(self.file).resolve()} {self.subint}"

    def fingerprint(self, settings: Settings) -> str:
        """Text that changes when the data do."""
        if self.array is not None:
            return dask.base.tokenize(self.array)
        try:
            par = _applicable(self.file, settings.reading).get("par")
            return " ".join(_file_fingerprint(Path(name)) for name in (self.file, par) if name)
        except (OSError, PulsemorphError) as error:
            return str(error)

    def load(self, settings: Settings) -> xr.DataArray:
        if self.array is not None:
            da = settings.masking.apply(self.array.compute(scheduler="synchronous"))
        else:
            reading = _applicable(self.file, settings.reading)
            if self.subint >= 0:
                reading["subints"] = self.subint
            da = open_masked(self.file, reading, settings.masking)
        da = standardise(da)
        if dims := batch_dims(da):
            raise ParameterError(f"holds a spectrum for each of {dims}. Track it as an array.")
        return da


def list_epochs(source: Any, subints: bool, settings: Settings) -> list[Epoch]:
    if isinstance(source, xr.DataArray):
        return _slices(standardise(source))
    if isinstance(source, list | tuple) and any(isinstance(item, xr.DataArray) for item in source):
        if not all(isinstance(item, xr.DataArray) for item in source):
            raise ParameterError("Give a list of paths or a list of spectra, not a mixture.")
        return [Epoch(i, str(da.attrs.get("file", "")), array=da) for i, da in enumerate(source)]
    epochs = []
    for path in expand_paths(source):
        try:
            count = count_subints(path, **_applicable(path, settings.reading)) if subints else 1
        except PulsemorphError:
            # Reading it will fail again, and give the row its reason.
            count = 1
        epochs += [Epoch(0, str(path), i if count > 1 else -1) for i in range(count)]
    return [replace(epoch, index=index) for index, epoch in enumerate(epochs)]


def _file_fingerprint(path: Path) -> str:
    with path.open("rb") as file:
        head = hashlib.sha256(file.read(_HASHED_BYTES)).hexdigest()
    return f"{path.stat().st_size} {path.stat().st_mtime_ns} {head}"


def _applicable(path: str | Path, reading: dict[str, Any]) -> dict[str, Any]:
    """Files may differ in format, and each takes the options that it has a use for."""
    if not reading:
        return {}
    accepted = accepted_options(path, reading.get("engine"))
    return {name: value for name, value in reading.items() if name in accepted}


def _slices(da: xr.DataArray) -> list[Epoch]:
    dims = batch_dims(da)
    if len(dims) != 1 or not da.size:
        raise ParameterError(
            f"An array to track needs one dimension of epochs, but this has {dims or 'none'}. "
            'Join spectra with xr.concat(..., "epoch"), or several dimensions with da.stack.'
        )
    epochs = []
    for index in range(da.sizes[dims[0]]):
        one = da.isel({dims[0]: index})
        file = one["file"].item() if "file" in one.coords else da.attrs.get("file", "")
        epochs.append(Epoch(index, str(file), array=one))
    return epochs
