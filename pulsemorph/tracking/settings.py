"""How every epoch of a track is read and fitted."""

import json
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.options import Options, parse_options
from pulsemorph.fitting.select.smearing import Alternative
from pulsemorph.io.preparing import Masking
from pulsemorph.model.laws import GAIN, RUNNING_POWER_LAW
from pulsemorph.model.screens import SCREENS
from pulsemorph.spectra.dispersion import dispersion_constant


@dataclass(frozen=True, eq=False)
class Settings:
    options: Options
    masking: Masking
    reading: dict[str, Any]
    constant: float
    integration: float | None = None  # the seconds to which sub-integrations are summed
    other_smearing: bool = False  # whether the data have overruled the assumed dm_coherent
    join_bands: bool = False  # whether bands that were observed at once make one epoch

    @classmethod
    def of(cls, fit: dict[str, Any], masking: Masking, reading: dict[str, Any]) -> Self:
        options = parse_options(**fit)
        # Dropping τ where it is weak would make DM jump between epochs.
        if "scattering" not in fit and options.scattering is None:
            options = replace(options, scattering=True)
        return cls(options, masking, reading, dispersion_constant())

    def to_json(self) -> str:
        stored = {
            "fit": json.loads(self.options.to_json()),
            "masking": asdict(self.masking),
            "reading": self.reading,
            "constant": self.constant,
        } | ({"integration": self.integration} if self.integration else {})
        stored |= {"other_smearing": True} if self.other_smearing else {}
        stored |= {"join_bands": True} if self.join_bands else {}
        return json.dumps(stored, sort_keys=True, default=lambda v: np.asarray(v).tolist())

    def stamp(self) -> str:
        """What every row depends on. A par file is in the fingerprints of those it matters to."""
        return replace(
            self, reading={k: v for k, v in self.reading.items() if k != "par"}
        ).to_json()

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored = json.loads(text)
        options = parse_options(**{"noise_model": "white"} | stored["fit"])
        return cls(
            options,
            Masking(**stored["masking"]),
            stored["reading"],
            stored["constant"],
            stored.get("integration"),
            stored.get("other_smearing", False),
            stored.get("join_bands", False),
        )

    def with_smearing(self, da: xr.DataArray) -> xr.DataArray:
        other = Alternative.of(da) if self.other_smearing else None
        return da if other is None or other.is_given else da.assign_coords(dm_coherent=other.value)

    def at(self, ref_freq: float) -> Self:
        return replace(self, options=replace(self.options, ref_freq=ref_freq))

    def behind(self, screen: str) -> Self:
        return replace(self, options=replace(self.options, screen=SCREENS[screen]))

    @property
    def white(self) -> bool:
        return self.options.noise_model == "white"

    def check_for_shared_shape(self) -> None:
        options = self.options
        named = set(options.for_components)
        if options.spectrum not in (None, RUNNING_POWER_LAW, GAIN):
            named.add(f"spectrum={options.spectrum and options.spectrum.name!r}")
        if named:
            raise ParameterError(
                f"{', '.join(sorted(named))} cannot be set while all "
                'epochs share one shape. Pass a fit that has them as shape=, or use shape="free".'
            )
