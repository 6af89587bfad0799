"""How a component's fluence, arrival, width and tail depend on frequency.

Importing a law's file here registers it.
"""

from pulsemorph.model.laws.spectral import SPECTRAL_LAWS

# isort: split
from pulsemorph.model.laws.running_power_law import RunningPowerLaw

# isort: split
from pulsemorph.model.laws import component_dm, drift, width  # noqa: F401
from pulsemorph.model.laws.gain import Gain
from pulsemorph.model.laws.per_channel import PerChannel

RUNNING_POWER_LAW, GAIN, PER_CHANNEL = RunningPowerLaw(), Gain(), PerChannel()

__all__ = ["GAIN", "PER_CHANNEL", "RUNNING_POWER_LAW", "SPECTRAL_LAWS"]
