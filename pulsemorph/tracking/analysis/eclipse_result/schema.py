"""What an eclipse holds. Each field with no dimension, or along sub-bands, is also a column."""

import numpy as np
import xarray as xr

from pulsemorph.fitting.results.schema import with_errors
from pulsemorph.spectra.contract import DM_UNIT
from pulsemorph.spectra.fields import Field, by_name
from pulsemorph.tracking.analysis.eclipses.model import EDGES

_BANDS, _ORBITS, _DIPS, _EPOCHS = ("subband",), ("orbit",), ("dip",), ("epoch",)


def _of_an_edge(edge: str) -> tuple[Field, ...]:
    return (
        Field(f"{edge}_scatter", "turn", f"spread of the {edge} between orbits, beyond its errors"),
        *with_errors(
            Field(f"orbit_{edge}", "turn", f"{edge} of one orbit", _ORBITS),
            Field(
                f"{edge}_index", "", f"power of frequency of the {edge}'s phase from index_origin"
            ),
            Field(f"{edge}_dm_excess", DM_UNIT, f"excess DM of the epochs nearest the {edge}"),
            Field(f"{edge}_column_density", "cm-2", "their excess column of electrons"),
            Field(f"{edge}_scattering_excess", "s", "their excess scattering time at ref_freq"),
            Field(f"{edge}_field", "uG", f"mean field along the line of sight near the {edge}"),
        ),
        Field(f"{edge}_excess_phase", "turn", "their mean orbital phase"),
    )


OF_A_BAND = by_name(
    Field("status", "", "ok, no eclipse, uncertain, or which edge was not observed", kind="text"),
    Field("freq", "MHz", "mean frequency, weighted by flux"),
    *with_errors(
        Field("ingress", "turn", "orbital phase at which the flux has fallen by half the depth"),
        Field("egress", "turn", "orbital phase at which it has risen by half the depth"),
        Field("duration", "turn", "from ingress to egress"),
        *(Field(f"{edge}_width", "turn", f"Fermi-Dirac scale of the {edge}") for edge in EDGES),
        Field("depth", "", "share of the flux that is lost at the deepest point"),
    ),
    Field("flux", "", "flux outside the eclipse, in data units"),
    Field("flux_scatter", "", "rms variation of that flux beyond the noise, as a fraction of it"),
)

FIELDS = OF_A_BAND | by_name(
    *(Field(f"subband_{f.name}", f.unit, f.meaning, _BANDS, f.kind) for f in OF_A_BAND.values()),
    *with_errors(
        Field("duration_index", "", "the duration goes as this power of frequency"),
        Field("cutoff_freq", "MHz", "frequency at which the eclipse's optical depth is 1"),
    ),
    Field("cutoff_freq_lower", "MHz", "lower limit of a cut-off that was not seen in the band"),
    Field("cutoff_freq_upper", "MHz", "upper limit of a cut-off that was not seen in the band"),
    *(field for edge in EDGES for field in _of_an_edge(edge)),
    Field("index_origin", "turn", "conjunction, or the eclipse's middle if that lies elsewhere"),
    Field("orbit_mjd", "d", "mean date of the orbit's epochs", _ORBITS),
    Field("dip_start", "d", "MJD at which a mini-eclipse starts", _DIPS),
    Field("dip_end", "d", "MJD at which it ends", _DIPS),
    Field("dip_phase", "turn", "orbital phase of its middle", _DIPS),
    Field("log10_odds", "", "log10 of the odds of an eclipse against none"),
    Field("off_fraction", "", "share of the epochs outside the eclipse that are nulls or dips"),
    Field("quiet_dm", DM_UNIT, "DM from which the excess is counted"),
    Field("conjunction_phase", "turn", "orbital phase of the pulsar's superior conjunction"),
    Field("ref_freq", "MHz", "frequency to which the scattering times refer"),
    Field("warnings", "", "what to know before quoting the result", kind="text"),
)

DRAWN = by_name(
    *with_errors(Field("relative_flux", "", "flux over that outside the eclipse", _EPOCHS)),
    Field("channel_flux", "", "the same in each of the track's sub-bands", ("epoch", "channel")),
    Field("channel_freq", "MHz", "their mean frequencies", ("epoch", "channel")),
    Field(
        "profile", "", "fitted pulse plus residual, over its usual peak", ("epoch", "pulse_phase")
    ),
)

DERIVED = by_name(
    Field("pulsar_mass", "solMass", "assumed mass of the pulsar"),
    Field("inclination", "deg", "assumed inclination of the orbit"),
    Field("companion_mass", "solMass", "from the mass function"),
    Field("separation", "solRad", "between the two stars at conjunction"),
    Field("roche_lobe_radius", "solRad", "of a sphere as large as the companion's Roche lobe"),
    *with_errors(Field("eclipse_radius", "solRad", "of a sphere that would give this duration")),
    Field("wind_speed", "km / s", "speed at which the eclipsing gas is taken to leave"),
    Field("mass_loss_rate", "solMass / yr", "an order of magnitude only"),
)


def completed(eclipse: xr.Dataset) -> xr.Dataset:
    """With blanks for the variables that an earlier version did not write."""
    blanks = {
        name: field.variable(np.full([eclipse.sizes.get(dim, 0) for dim in field.dims], np.nan))
        for name, field in FIELDS.items()
        if name not in eclipse
    }
    return eclipse.assign(blanks)
