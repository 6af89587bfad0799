"""What a fit result holds."""

from dataclasses import replace
from functools import cache
from typing import Any

import xarray as xr

from pulsemorph.io.formats.netcdf import FORMAT_VERSION
from pulsemorph.model.parameters import PARAMETERS, every_parameter
from pulsemorph.spectra.contract import DM_UNIT
from pulsemorph.spectra.fields import Field, by_name, document_schema, group_schema

CORE_DIMS = ("component", "cov_i", "cov_j", "freq", "model")
_EACH, _TRIED = ("component",), ("model",)


def with_errors(*fields: Field) -> list[Field]:
    """Each field, followed by that of its 1σ error."""
    return [
        item
        for field in fields
        for item in (
            field,
            replace(field, name=f"{field.name}_err", meaning=f"error of {field.name}"),
        )
    ]


VARIABLES = by_name(
    *with_errors(
        *PARAMETERS.values(),
        Field("fluence", "", "area in data units × s: at ref_freq, or else the band's mean", _EACH),
        Field("mean_fluence", "", "area of the whole pulse, averaged over the unmasked channels"),
        Field(
            "relative_log_fluence", "", "log10 fluence over one component's", _EACH, required=False
        ),
        Field("relative_spectral_index", "", "index less one component's", _EACH, required=False),
        Field("channel_amplitude", "", "linear amplitude", ("component", "freq"), required=False),
    ),
    Field("ref_freq", "MHz", "reference frequency"),
    Field("dm_offset", DM_UNIT, "dm less dm_incoherent"),
    Field("dm_coherent_used", DM_UNIT, "in place of an assumed dm_coherent", required=False),
    Field("covariance", "", "covariance of the fitted parameters", ("cov_i", "cov_j")),
    Field("chi2", "", "weighted sum of squared residuals"),
    Field("chi2_null", "", "chi2 with no pulse"),
    Field("dof", "", "samples less everything fitted", kind="int"),
    Field("chi2_reduced", "", "chi2 over dof"),
    Field("n_samples", "", "unmasked samples", kind="int"),
    Field("n_components", "", "number of components", kind="int"),
    Field("snr", "", "root of the fall in chi2 from no pulse, less the free amplitudes"),
    Field("temperature", "", "factor by which free amplitudes inflate differences in chi2"),
    Field("prior_weight", "", "weight of the prior on spectral indices; 0 if none", required=False),
    Field(
        "noise_factor",
        "",
        "largest factor by which correlated noise raised an error",
        required=False,
    ),
    Field("converged", "", "whether the minimum was reached", kind="bool"),
    Field("passes", "", "passes over the data in the last descent", kind="int"),
    Field("status", "", "ok, no pulse, not converged, failed: why, or left out: why", kind="text"),
    Field("spectrum", "", "rpl, gain or per-channel", kind="text"),
    Field("screen", "", "thin, thick, uniform or anisotropic", kind="text", required=False),
    Field("dm_total_err", DM_UNIT, "error of dm from noise and model together", required=False),
    Field(
        "scattering_timescale_total_err", "s", "error from noise and model together", required=False
    ),
    *with_errors(
        Field(
            "one_gaussian_scattering_timescale",
            "s",
            "that of a fit of one Gaussian",
            required=False,
        )
    ),
    Field("scattering_detected", "", "whether scattering is significant", kind="bool"),
    Field("scattering_timescale_upper", "s", "95% limit from noise and model, if not detected"),
    Field("dm_at_scattering_upper", DM_UNIT, "dm with the scattering time at that limit"),
    Field("residuals_are_noise", "", "whether the model describes the data", kind="bool"),
    Field("hessian_positive", "", "whether the Hessian is positive definite", kind="bool"),
    Field("dm_spread", DM_UNIT, "how far dm moves among plausible models"),
    Field("scattering_timescale_spread", "s", "how far it moves among plausible models"),
    Field("warnings", "", "what to know before quoting this fit, one a line", kind="text"),
    Field("baseline", "", "constant level of the channel", ("freq",)),
    Field("channel_gain", "", "factor on a template", ("freq",), required=False),
    Field("channel_noise", "", "standard deviation that weighted the channel", ("freq",)),
    Field("model_components", "", "components of each model tried", _TRIED),
    Field("model_spectrum", "", "spectrum of each model tried", _TRIED, kind="text"),
    Field("model_screen", "", "screen of each model tried", _TRIED, kind="text", required=False),
    Field("model_scattered", "", "whether each model tried had scattering", _TRIED, kind="bool"),
    Field("model_chosen", "", "which of the models tried is the result", _TRIED, kind="bool"),
    Field("model_chi2", "", "chi2 of each model tried", _TRIED),
    Field("model_bic", "", "Bayesian information criterion of each model tried", _TRIED),
    Field("model_dm", DM_UNIT, "dm of each model tried", _TRIED),
    Field("model_scattering_timescale", "s", "scattering time of each model tried", _TRIED),
)

BLANKS: dict[str, Any] = {"float": float("nan"), "int": 0, "bool": False, "text": ""}


def all_variables() -> dict[str, Field]:
    """`VARIABLES`, and the parameters of registered laws, which only their own fits have."""
    others = (each.field for name, each in every_parameter().items() if name not in VARIABLES)
    return VARIABLES | _optional_with_errors(*others)


@cache
def _optional_with_errors(*fields: Field) -> dict[str, Field]:
    return by_name(*with_errors(*(replace(each, required=False) for each in fields)))


def labelled(fields: dict[str, Field], values: dict[str, Any]) -> dict[str, xr.Variable]:
    return {name: field.variable(values[name]) for name, field in fields.items() if name in values}


def dataset_schema(
    title: str, fields: dict[str, Field], core_dims: tuple[str, ...]
) -> dict[str, Any]:
    attrs = {
        "type": "object",
        "required": ["format_version", "pulsemorph_version", "settings"],
        "properties": {"format_version": {"enum": list(range(1, FORMAT_VERSION + 1))}},
    }
    return document_schema(title, {"data_vars": group_schema(fields, core_dims), "attrs": attrs})


def json_schema() -> dict[str, Any]:
    return dataset_schema("pulsemorph fit result", all_variables(), CORE_DIMS)
