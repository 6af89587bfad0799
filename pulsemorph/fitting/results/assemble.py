"""Labelling a result's values."""

from typing import Any

import numpy as np
import xarray as xr

from pulsemorph._version import __version__
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.results.schema import BLANKS, VARIABLES, all_variables, labelled
from pulsemorph.fitting.spectrum import rising
from pulsemorph.io.formats.netcdf import FORMAT_VERSION
from pulsemorph.spectra.dispersion import dispersion_constant
from pulsemorph.spectra.xarray_internals import dataset_of

_IN_EVERY_NEW_FIT = ("dm_total_err", "scattering_timescale_total_err", "screen")
_KEPT_ATTRS = ("source", "telescope", "file", "masked", "assumed")


def assemble(
    da: xr.DataArray,
    options: Options,
    values: dict[str, Any],
    components: int = 1,
    models: int = 1,
    fitted: Any = ("dm",),
) -> xr.Dataset:
    """Label `values`, whose channels are in rising order, and fill what they lack with blanks."""
    sizes = {"component": components, "model": models, "freq": da.sizes["freq"]}
    sizes |= {"cov_i": len(fitted), "cov_j": len(fitted)}
    as_given = np.argsort(np.arange(da.sizes["freq"])[rising(da)])
    complete, fields = dict(values), all_variables()
    for name, field in fields.items():
        if name not in values and (field.required or name in _IN_EVERY_NEW_FIT):
            complete[name] = np.full([sizes[dim] for dim in field.dims], BLANKS[field.kind])
        elif name in values and "freq" in field.dims:
            complete[name] = values[name][..., as_given]
    coords: dict[Any, Any] = {
        name: coord for name, coord in da.coords.variables.items()
        if not coord.ndim and name not in complete and name not in VARIABLES and name not in sizes
    }  # fmt: skip
    axes = {"component": np.arange(components), "model": np.arange(models)}
    axes |= {"cov_i": np.array(fitted, str), "cov_j": np.array(fitted, str)}
    coords |= {dim: xr.Variable(dim, labels) for dim, labels in axes.items()}
    coords["freq"] = da.coords.variables["freq"]
    attrs = {name: da.attrs[name] for name in _KEPT_ATTRS if name in da.attrs}
    attrs |= {"data_units": str(da.attrs["units"])} if "units" in da.attrs else {}
    return dataset_of(labelled(fields, complete), coords, attrs | provenance(options))


def provenance(options: Options) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "pulsemorph_version": __version__,
        "settings": options.to_json(),
        "upsample": "auto" if options.upsample is None else np.array(options.upsample),
        "wrap": options.wrap,
        "dispersion_constant": dispersion_constant(),
    }
