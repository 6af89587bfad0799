"""Testing `dm_coherent` on a few epochs, where the files do not state it."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

from pulsemorph.errors import PulsemorphError, PulsemorphWarning
from pulsemorph.fitting.detect.interference import find_pulse
from pulsemorph.fitting.gaussians import with_best_smearing
from pulsemorph.fitting.options import Options
from pulsemorph.fitting.search.sanity import SmearingError
from pulsemorph.fitting.select.smearing import Alternative
from pulsemorph.fitting.spectrum import Spectrum
from pulsemorph.tracking.execution.sources import Epoch, evenly
from pulsemorph.tracking.settings import Settings

_EPOCHS_TRIED = 3


def with_tested_smearing(epochs: Sequence[Epoch], settings: Settings) -> Settings:
    """The first of a few observations that shows a pulse decides for all."""
    for epoch in evenly(epochs, _EPOCHS_TRIED):
        whole = epoch if epoch.array is not None else replace(epoch, subint=-1, count=1)
        if (outline := epoch.outline(settings)) is None:
            continue
        if (other := Alternative.of(outline)) is None:
            return settings
        try:
            verdict = _verdict(Spectrum.of(whole.load(settings)), other)
        except PulsemorphError:
            continue
        if verdict is None:
            continue
        if verdict:
            warnings.warn(other.note(float(outline["dm_coherent"])), PulsemorphWarning, 5)
        return replace(settings, other_smearing=verdict and not other.is_given)
    return settings


def _verdict(spectrum: Spectrum, other: Alternative) -> bool | None:
    """Whether the alternative is clearly better; None if there is no pulse to tell by."""
    try:
        detection = find_pulse(spectrum, Options(), True)[1]
    except SmearingError:
        return True
    if detection.found and not other.is_promising(detection):
        return False
    best, preferred = with_best_smearing(spectrum, Options(), True)
    return None if best.fitted is None and not preferred else bool(preferred)
