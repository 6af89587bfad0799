"""Fitting many unrelated files in parallel, into one table."""

import csv
import json
import math
import tempfile
from collections import Counter
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import IO, Any

import click
import dask
import dask.threaded
import xarray as xr
from dask.system import CPU_COUNT

from pulsemorph.cli.common.messages import with_flags
from pulsemorph.cli.common.one_fit import FitJob
from pulsemorph.errors import ParameterError, PulsemorphError
from pulsemorph.io.common.atomic import replacing
from pulsemorph.spectra.dispersion import adopt_dispersion_constant, dispersion_constant

Row = dict[str, Any]

FORMAT_VERSION = 1
_FILES_PER_WORKER = 16
_FIRST = (
    *("file", "source", "status", "snr", "n_components", "dm", "dm_err", "dm_total_err"),
    *("scattering_timescale", "scattering_timescale_err", "scattering_timescale_total_err"),
    *("scattering_timescale_upper", "ref_freq", "fluence_jy_ms", "fluence_jy_ms_err"),
)
_COORDINATES = ("mjd", "mjd_residual", "align_freq", "dm_incoherent", "period")
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def fit_many(job: FitJob, paths: Sequence[Path], table: Path) -> Generator[Row, None, None]:
    """Yields each file's row, in order. The rows wait on disk, so that memory does not grow.

    The table gets those that are done even if the run is interrupted.
    """
    results, columns = _result_paths(paths, table.parent), dict.fromkeys(_FIRST)
    if clash := {path.resolve() for path in paths} & {each.resolve() for each in (*results, table)}:
        raise ParameterError(f"A result would replace {clash.pop()}. Choose another --output.")
    get = dask.base.get_scheduler() or dask.threaded.get
    size = _FILES_PER_WORKER * (dask.config.get("num_workers", None) or CPU_COUNT)
    task, constant = dask.delayed(_fit_file, pure=False), dispersion_constant()
    with tempfile.TemporaryFile("w+") as spool, dask.config.set(scheduler="synchronous"):
        try:
            for first in range(0, len(paths), size):
                pairs = zip(paths[first : first + size], results[first:], strict=False)
                tasks = [task(_Whole(job), *pair, constant) for pair in pairs]
                rows = dask.compute(*tasks, scheduler=get)
                if not first and _fail_alike(rows):
                    raise ParameterError(rows[0]["status"].removeprefix("failed: "))
                for row in rows:
                    columns |= dict.fromkeys(row)
                    spool.write(json.dumps(row) + "\n")
                    yield row
        finally:
            if spool.tell():
                _write_table(spool, list(columns), table)


class _Whole:
    """dask would take a dataclass apart, and look for tasks in the settings."""

    def __init__(self, job: FitJob) -> None:
        self.job = job


def _fail_alike(rows: Sequence[Row]) -> bool:
    """Then an option is at fault, and not the files."""
    statuses = {row["status"] for row in rows}
    return len(rows) > 1 and len(statuses) == 1 and all("snr" not in row for row in rows)


def _result_paths(paths: Sequence[Path], folder: Path) -> list[Path]:
    """Files of the same name are told apart by their place in the list."""
    counts = Counter(path.stem.lower() for path in paths)
    return [
        folder / (path.stem + f".{index}" * (counts[path.stem.lower()] > 1) + ".fit.nc")
        for index, path in enumerate(paths)
    ]


def _fit_file(whole: _Whole, path: Path, result: Path, constant: float) -> Row:
    adopt_dispersion_constant(constant)
    try:
        with dask.config.set(scheduler="synchronous"):
            da = whole.job.read(path)
            fit = whole.job.fit(da)
            further = whole.job.analyses.of(da, fit)
            written = list(whole.job.write(da, fit, further, result))
    # Whatever one file does to the fit, the others must still be fitted.
    except Exception as error:
        is_ours = isinstance(error, PulsemorphError | click.UsageError)
        cause = error if is_ours else f"{type(error).__name__}: {error}"
        return {"file": str(path), "status": f"failed: {with_flags(cause)}"}
    return {"file": str(path), "result": str(written[0])} | _row(da, fit) | _further_row(further)


def _row(da: xr.DataArray, fit: xr.Dataset) -> Row:
    """The fit's single values, and a column for each component of the others."""
    row: Row = {"source": str(da.attrs.get("source", ""))}
    row |= {name: float(da[name]) for name in _COORDINATES if name in da.coords}
    for name, variable in fit.data_vars.variables.items():
        if not variable.dims:
            row[str(name)] = variable.values.item()
        elif variable.dims == ("component",):
            row |= {f"{name}_{i}": value for i, value in enumerate(variable.values.tolist())}
    if da.attrs.get("units") == "Jy":
        row |= {f"fluence_jy_ms{end}": 1e3 * row[f"mean_fluence{end}"] for end in ("", "_err")}
    return row


def _further_row(further: dict[str, xr.Dataset]) -> Row:
    """Their single values. Where a name would be unclear, the analysis's comes first."""
    row: Row = {}
    for word, result in further.items():
        for name, variable in result.data_vars.variables.items():
            if not variable.dims:
                unclear = word == "structure" or name in ("status", "warnings")
                row[f"{word}_{name}" if unclear else str(name)] = variable.values.item()
    return row


def _write_table(spool: IO[str], columns: list[str], table: Path) -> None:
    spool.seek(0)
    with (
        replacing(table) as temporary,
        temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow([*columns, "format_version"])
        for row in map(json.loads, spool):
            writer.writerow([*(_cell(row.get(name, "")) for name in columns), FORMAT_VERSION])


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run text that starts like a formula.
        return "'" * value.startswith(_FORMULA) + value
    return "" if math.isnan(value) else value
