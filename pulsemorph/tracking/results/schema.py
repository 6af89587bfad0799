"""What a track holds."""

from dataclasses import replace
from typing import Any

from pulsemorph.fitting.analysis.derived import WIDTHS
from pulsemorph.fitting.results.schema import VARIABLES as FIT_VARIABLES
from pulsemorph.fitting.results.schema import dataset_schema, with_errors
from pulsemorph.model.laws.optional import optional_parameters
from pulsemorph.spectra.contract import COORDINATES, DM_UNIT
from pulsemorph.spectra.fields import Field, by_name
from pulsemorph.tracking.polarised.columns import COLUMNS as POLARISATION

_EACH = ("component",)

_BANDS = ("subband",)
_OF_SINGLE_FITS = (
    "ref_freq",
    "one_gaussian_scattering_timescale",
    "one_gaussian_scattering_timescale_err",
    "noise_factor",
)


def _optional(*fields: Field) -> dict[str, Field]:
    return by_name(*(replace(field, required=False) for field in fields))


ROW = by_name(
    *(f for f in FIT_VARIABLES.values() if f.dims in ((), _EACH) and f.name not in _OF_SINGLE_FITS),
    Field("file", "", "file that holds the epoch", kind="text"),
    Field("subint", "", "sub-integration in that file, or -1 for their sum", kind="int"),
    Field("source_index", "", "position of the epoch in the source", kind="int"),
    Field("source", "", "name of the pulsar", kind="text"),
    Field("telescope", "", "name of the telescope", kind="text"),
    Field("masked", "", "what cleaning masked", kind="text"),
    *(replace(COORDINATES[name], required=True) for name in ("mjd", "period")),
    Field("centre_freq", "MHz", "centre of the epoch's band"),
    *with_errors(Field("flux", "", "mean over the period and the unmasked band, in data units")),
    Field("flux_upper", "", "flux that would have been detected, where there is no pulse"),
    Field("dm_scattering_correlation", "", "correlation of dm with scattering_timescale"),
    Field("dm_shape_err", DM_UNIT, "error of dm from the shape, common to all epochs"),
    Field("scattering_timescale_shape_err", "s", "error from the shape, common to all epochs"),
    Field(
        "taught_shape",
        "",
        "whether the shared shape was learned from it",
        kind="bool",
        required=False,
    ),
    Field("toa_mjd", "d", "topocentric UTC time of arrival at toa_freq"),
    Field("toa_residual", "s", "added to toa_mjd, which alone holds only microseconds"),
    Field("toa_err", "s", "error of the time of arrival"),
    Field("toa_freq", "MHz", "frequency at which arrival and DM are uncorrelated"),
) | _optional(
    COORDINATES["duration"],
    Field("joined_files", "", "files of the higher bands in the epoch, one a line", kind="text"),
    Field("dm_arrival_correlation", "", "correlation of dm with arrival_time", _EACH),
    Field("scattering_index_correlation", "", "correlation of it with scattering_timescale"),
    *with_errors(
        *(parameter.field for parameter in optional_parameters().values()),
        *WIDTHS,
        Field("measured_flux", "", "flux, or with no pulse that of the shape where it is expected"),
        Field("subband_flux", "", "measured_flux in each sub-band", _BANDS),
        Field("subband_delay", "s", "arrival after the time that the TOA and dm imply", _BANDS),
    ),
    Field("subband_delay_scattering_err", "s", "its error from that of the scattering", _BANDS),
    Field("subband_freq", "MHz", "mean frequency of the sub-band's unmasked channels", _BANDS),
    Field("shape_residual", "", "rms departure from the shared shape, as a fraction of it"),
    Field(
        "shape_changed",
        "",
        "whether the pulse differs significantly from the shared shape",
        kind="bool",
    ),
    Field("dm_rate", f"{DM_UNIT} s-1", "change of DM within the epoch that its model allows for"),
    Field("dm_acceleration", f"{DM_UNIT} s-2", "rate at which dm_rate changes within the epoch"),
    Field("phase_connected", "", "whether dm was measured from the whole delay", kind="bool"),
    *with_errors(
        Field("tied_arrival_time", "s", "arrival at ref_freq that the ephemeris predicts for dm")
    ),
)

RESIDUAL = _optional(
    Field("profile_residual", "", "profile less the shape, over its peak", ("pulse_phase",))
)

ORBIT = _optional(
    Field("orbital_phase", "turn", "mean anomaly"),
    Field("true_anomaly", "turn", "true anomaly"),
    Field("conjunction_phase", "turn", "orbital phase of the pulsar's superior conjunction"),
    Field("doppler", "", "frequency at the barycentre over that at the telescope"),
    Field("dm_barycentric", DM_UNIT, "dm times doppler"),
)

EXCESS = _optional(
    *with_errors(
        Field("dm_excess", DM_UNIT, "DM above the quiet level, barycentric where that is known"),
        Field("scattering_excess", "s", "scattering time above the quiet level"),
    )
)

SHAPE = _optional(
    *with_errors(
        Field("shape_log_fluence", "", "log10 fluence over the tallest component's", _EACH),
        Field("shape_spectral_index", "", "spectral index less the tallest component's", _EACH),
        Field("shape_spectral_running", "", "running less the tallest component's", _EACH),
        Field("shape_offset", "s", "arrival after the tallest component", _EACH),
        Field("shape_width", "s", "intrinsic Gaussian width", _EACH),
    )
)

VARIABLES = (
    ROW | RESIDUAL | EXCESS | ORBIT | SHAPE | POLARISATION | by_name(FIT_VARIABLES["ref_freq"])
)


def json_schema() -> dict[str, Any]:
    # The date is a coordinate, and in the files of version 0.1 a variable.
    fields = VARIABLES | _optional(ROW["mjd"])
    return dataset_schema("pulsemorph track", fields, (*_EACH, *_BANDS, "pulse_phase"))
