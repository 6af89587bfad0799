"""The epochs of a track: files, their sub-integrations, or slices of an array."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError, PulsemorphError
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.io.opening import accepted_options, count_subints, open_lazily
from pulsemorph.io.preparing import open_masked
from pulsemorph.io.text.paths import expand_paths
from pulsemorph.noise.summing import batches
from pulsemorph.spectra.contract import batch_dims, standardise
from pulsemorph.spectra.stokes import stokes_i
from pulsemorph.tracking.epochs.joining import joined, simultaneous
from pulsemorph.tracking.execution.integration import integrated, runs_to_sum
from pulsemorph.tracking.settings import Settings

_HASHED_BYTES = 2**16
_BYTES_PER_SAMPLE = 2


@dataclass(frozen=True, eq=False)
class Epoch:
    index: int
    file: str = ""
    subint: int = -1
    array: xr.DataArray | None = None
    group: int = -1  # the index of the first epoch of its `EpochGroup`; -1 if it stands alone
    count: int = 1  # of the sub-integrations that it sums: those from `subint`, or of `array`
    folder: Path = field(default_factory=Path.cwd)  # a worker's own may be another
    partners: tuple["Epoch", ...] = ()  # in higher bands at the same time, and joined to it

    @property
    def path(self) -> Path:
        return self.folder / Path(self.file).expanduser()

    @property
    def name(self) -> str:
        """What the epoch is called from one run to the next."""
        if self.array is not None:
            return f"array {self.index}"
        own = f"{self.path.resolve()} {self.subint}" + f" {self.count}" * (self.count > 1)
        return " + ".join([own, *(each.name for each in self.partners)])

    @property
    def parts(self) -> list["Epoch"]:
        """Each of its bands by itself."""
        return [replace(self, partners=()), *self.partners]

    @property
    def label(self) -> str:
        """What it is called in a message."""
        if not self.file:
            return f"spectrum {self.index} of the source"
        return self.file + f", sub-integration {self.subint}" * (self.subint >= 0)

    def fingerprint(self, settings: Settings) -> str:
        """Text that changes when the data do."""
        if self.partners:
            return " + ".join(part.fingerprint(settings) for part in self.parts)
        if self.array is not None:
            return dask.base.tokenize(self.array)
        try:
            par = self.reading(settings).get("par")
            return " ".join(_file_fingerprint(Path(name)) for name in (self.path, par) if name)
        except (OSError, PulsemorphError) as error:
            return str(error)

    def load(self, settings: Settings, drift: np.ndarray | None = None) -> xr.DataArray:
        """`drift` is how late the pulse is, in turns, in each of the rows to be summed."""

        def masked(array: xr.DataArray) -> xr.DataArray:
            return standardise(settings.masking.apply(_computed(array, settings)))

        if self.array is None:
            reading = self.reading(settings) | {"by_noise": not settings.white, "drift": drift}
            da = open_masked(self.path, reading, settings.masking)
        elif self.count > 1:
            runs = batches(self.count, self.array[0].size)
            stacks = (masked(self.array[run.start : run.stop]) for run in runs)
            da = integrated(stacks, not settings.white)
        else:
            da = masked(self.array)
        if dims := batch_dims(stokes_i(da)):
            raise ParameterError(f"holds a spectrum for each of {dims}. Track it as an array.")
        return self.completed(da, settings)

    def completed(self, da: xr.DataArray, settings: Settings) -> xr.DataArray:
        """From the spectrum of its own band, as that was read."""
        return joined([settings.with_smearing(da), *(e.load(settings) for e in self.partners)])

    def outline(self, settings: Settings) -> xr.DataArray | None:
        """The coordinates and attributes, from the headers alone; None if they cannot be read."""
        try:
            if self.partners:
                headers = (stokes_i(part.header(settings)) for part in self.parts)
                return joined([da.copy(data=np.zeros(da.shape)) for da in headers])
            return stokes_i(self.header(settings))
        except PulsemorphError:
            return None

    def header(self, settings: Settings) -> xr.DataArray:
        """As `outline`, but with any Stokes parameters, and an error if it cannot be read."""
        if self.array is not None:
            return standardise(self.array[self.count // 2] if self.count > 1 else self.array)
        return open_lazily(self.path, **self.reading(settings)).outline

    def reading(self, settings: Settings) -> dict[str, Any]:
        """Files may differ in format, and each takes the options that it has a use for."""
        given = settings.reading
        accepted = accepted_options(self.path, given.get("engine")) if given else ()
        reading = {name: value for name, value in given.items() if name in accepted}
        if "par" in reading:
            reading["par"] = str(self.folder / Path(reading["par"]).expanduser())
        if self.count > 1:
            return reading | {"subints": range(self.subint, self.subint + self.count)}
        return reading | ({"subints": self.subint} if self.subint >= 0 else {})


@dataclass(frozen=True, eq=False)
class EpochGroup:
    """Consecutive sub-integrations of one observation, or an epoch by itself. It is one task."""

    epochs: tuple[Epoch, ...]

    @property
    def index(self) -> int:
        return self.epochs[0].index

    @property
    def arrays(self) -> list[xr.DataArray | None]:
        return [epoch.array for epoch in self.epochs]

    def with_arrays(self, arrays: Iterable[xr.DataArray | None]) -> "EpochGroup":
        pairs = zip(self.epochs, arrays, strict=True)
        return EpochGroup(tuple(replace(epoch, array=array) for epoch, array in pairs))

    def spectra(self, settings: Settings) -> list[Spectrum]:
        return [Spectrum.of(da) for da in self.load(settings)]

    def load(self, settings: Settings) -> list[xr.DataArray]:
        first, last = self.epochs[0], self.epochs[-1]
        if first.array is not None or first is last:
            return [epoch.load(settings) for epoch in self.epochs]
        if any(epoch.count > 1 for epoch in self.epochs):
            # The group's whole sum shows a drift that is too faint to see in any one epoch.
            whole = replace(first.parts[0], count=last.subint + last.count - first.subint)
            drift = whole.load(settings).attrs.get("drift")
            return [
                e.load(settings, None if drift is None else drift[e.subint - first.subint :])
                for e in self.epochs
            ]
        rows = {"subints": slice(first.subint, last.subint + 1)}
        stack = open_masked(first.path, first.reading(settings) | rows, settings.masking)
        report = stack.attrs.get("masked", "").splitlines()
        return [
            epoch.completed(
                _one_row(stack, epoch.subint - first.subint, epoch.subint, report), settings
            )
            for epoch in self.epochs
        ]


def list_epochs(source: Any, subints: bool, settings: Settings) -> list[Epoch]:
    if isinstance(source, xr.DataArray):
        return _slices(standardise(source), settings.integration)
    if isinstance(source, list | tuple) and any(isinstance(item, xr.DataArray) for item in source):
        if not all(isinstance(item, xr.DataArray) for item in source):
            raise ParameterError("Give a list of paths or a list of spectra, not a mixture.")
        if settings.integration:
            raise ParameterError(
                'integration= cannot sum a list. Join its spectra with xr.concat(..., "subint").'
            )
        epochs = [Epoch(i, str(da.attrs.get("file", "")), array=da) for i, da in enumerate(source)]
    else:
        epochs = []
        for path in expand_paths(source):
            epochs += _epochs_of_file(path, subints, settings, len(epochs))
    return _with_bands_joined(epochs, settings) if settings.join_bands else epochs


def _with_bands_joined(epochs: Sequence[Epoch], settings: Settings) -> list[Epoch]:
    """Numbered anew. The epochs of a group must have the same bands."""

    def kind(positions: list[int]) -> tuple[int, ...]:
        return tuple(epochs[i].group if epochs[i].group >= 0 else i for i in positions)

    result: list[Epoch] = []
    for _, sets in groupby(simultaneous([epoch.outline(settings) for epoch in epochs]), kind):
        first = len(result)
        for lowest, *others in ([epochs[i] for i in each] for each in sets):
            group = first if lowest.group >= 0 else -1
            result.append(replace(lowest, index=len(result), group=group, partners=tuple(others)))
    return result


def _epochs_of_file(path: str | Path, subints: bool, settings: Settings, first: int) -> list[Epoch]:
    """Numbered from `first`."""
    whole = Epoch(first, str(path))
    try:
        count = count_subints(path, **whole.reading(settings)) if subints else 1
    except PulsemorphError:
        # Reading it will fail again, and give the row its reason.
        count = 1
    if count == 1:
        return [whole]
    samples = whole.path.stat().st_size // (_BYTES_PER_SAMPLE * count)
    sums = [range(i, i + 1) for i in range(count)]
    if settings.integration:
        reading: dict[str, Any] = whole.reading(settings) | {"subints": True}
        sums = runs_to_sum(open_lazily(path, **reading).outline, settings.integration)
    return [
        Epoch(first + i, str(path), sums[i].start, group=first + run[0], count=len(sums[i]))
        for run in batches(len(sums), samples + 1)
        for i in run
    ]


def groups_of(epochs: Sequence[Epoch]) -> list[EpochGroup]:
    together = groupby(epochs, lambda epoch: epoch.index if epoch.group < 0 else epoch.group)
    return [EpochGroup(tuple(members)) for _, members in together]


def evenly(items: Sequence[Any], most: int) -> list[Any]:
    """No more than `most` of the items, spread over all of them."""
    count = min(len(items), most)
    return [items[(2 * i + 1) * len(items) // (2 * count)] for i in range(count)]


def _one_row(stack: xr.DataArray, position: int, subint: int, report: list[str]) -> xr.DataArray:
    """With an account of what was masked in this sub-integration alone."""
    row = stack.isel(subint=position, drop=False)
    lines = [line for line in report if line.startswith(f"sub-integration {subint} ")]
    masked = int(np.isnan(stokes_i(row).values).all(axis=1).sum())
    lines = lines or [f"{masked} of {row.sizes['freq']} channels"] * bool(masked and report)
    return row.assign_attrs(masked="\n".join(lines))


def _computed(da: xr.DataArray, settings: Settings) -> xr.DataArray:
    """Like a file, an array gives only I unless the Stokes parameters are asked for."""
    return (da if settings.reading.get("stokes") else stokes_i(da)).compute(scheduler="synchronous")


def _file_fingerprint(path: Path) -> str:
    with path.open("rb") as file:
        head = hashlib.sha256(file.read(_HASHED_BYTES)).hexdigest()
    return f"{path.stat().st_size} {path.stat().st_mtime_ns} {head}"


def _slices(da: xr.DataArray, integration: float | None) -> list[Epoch]:
    dims = batch_dims(stokes_i(da))
    if len(dims) != 1 or not da.size:
        raise ParameterError(
            f"An array to track needs one dimension of epochs, but this has {dims or 'none'}. "
            'Join spectra with xr.concat(..., "epoch"), or several dimensions with da.stack.'
        )
    sums = (
        runs_to_sum(da, integration) if integration else [range(i, i + 1) for i in range(len(da))]
    )
    epochs = []
    for run in batches(len(sums), da.size // len(da)):
        for index in run:
            rows = sums[index]
            one = da[rows.start : rows.stop] if len(rows) > 1 else da[rows.start]
            file = one["file"].values.flat[0] if "file" in one.coords else da.attrs.get("file", "")
            group = run[0] if dims[0] == "subint" else -1
            epochs.append(Epoch(index, str(file), array=one, group=group, count=len(rows)))
    return epochs
