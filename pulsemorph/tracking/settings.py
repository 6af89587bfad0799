"""How every epoch of a track is read and fitted."""

import json
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from pulsemorph.errors import ParameterError
from pulsemorph.fitting.options import Options, parse_options
from pulsemorph.io.preparing import Masking
from pulsemorph.model import parameters as par
from pulsemorph.model.grid import parse_choice
from pulsemorph.model.laws import GAIN, RUNNING_POWER_LAW
from pulsemorph.spectra.dispersion import dispersion_constant


@dataclass(frozen=True, eq=False)
class Settings:
    options: Options
    masking: Masking
    reading: dict[str, Any]
    constant: float
    noise_model: str

    @classmethod
    def of(
        cls, fit: dict[str, Any], masking: Masking, reading: dict[str, Any], noise_model: str
    ) -> Self:
        options = parse_options(**fit)
        # Dropping τ where it is weak would make DM jump between epochs.
        if "scattering" not in fit and options.scattering is None:
            options = replace(options, scattering=True)
        return cls(
            options,
            masking,
            reading,
            dispersion_constant(),
            parse_choice("noise_model", noise_model, ("auto", "white")),
        )

    def to_json(self) -> str:
        stored = {
            "fit": json.loads(self.options.to_json()),
            "masking": asdict(self.masking),
            "reading": self.reading,
            "constant": self.constant,
            "noise_model": self.noise_model,
        }
        return json.dumps(stored, sort_keys=True, default=lambda v: np.asarray(v).tolist())

    def stamp(self) -> str:
        """What every row depends on. A par file is in the fingerprints of those it matters to."""
        return replace(
            self, reading={k: v for k, v in self.reading.items() if k != "par"}
        ).to_json()

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored = json.loads(text)
        options = parse_options(**stored["fit"])
        return cls(
            options,
            Masking(**stored["masking"]),
            stored["reading"],
            stored["constant"],
            stored.get("noise_model", "white"),
        )

    def at(self, ref_freq: float) -> Self:
        return replace(self, options=replace(self.options, ref_freq=ref_freq))

    @property
    def white(self) -> bool:
        return self.noise_model == "white"

    @property
    def kernel_options(self) -> list[str]:
        """The options in use that only a fit of Gaussians, sample by sample, can honour."""
        options = self.options
        in_use = {
            "spectrum": bool(options.spectrum and not options.spectrum.free_amplitudes),
            "upsample": options.upsample is not None,
            "wrap": options.wrap != "exact",
            "baseline": not options.baseline,
            "weighted": not options.weighted,
        }
        return [name for name, used in in_use.items() if used]

    def check_for_template(self) -> None:
        if named := self.kernel_options + ["components"] * bool(self.options.components):
            raise ParameterError(
                f"{'=, '.join(named)}= applies to Gaussians, not to a template. "
                'Leave it out, or use shape="gaussian".'
            )

    def check_for_shared_shape(self) -> None:
        options = self.options
        named = {*options.fix, *options.bounds, *options.guess.values} & set(par.PER_COMPONENT)
        if options.spectrum not in (None, RUNNING_POWER_LAW, GAIN):
            named.add(f"spectrum={options.spectrum and options.spectrum.name!r}")
        if named:
            raise ParameterError(
                f"{', '.join(sorted(named))} cannot be set while all "
                'epochs share one shape. Pass a fit that has them as shape=, or use shape="free".'
            )
