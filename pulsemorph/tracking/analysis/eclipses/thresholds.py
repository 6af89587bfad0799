"""The thresholds that decide an eclipse's result. The model's priors are in `parameters.py`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Thresholds:
    shown_odds: float = 50.0
    """The odds at which an eclipse is shown. Under 1% of pulsars without one reach them."""
    clear_odds: float = 1e4
    """Below these odds, an eclipse that shows no plasma gets a warning."""
    plasma_odds: float = 20.0
    """The most that excess DM at conjunction multiplies the odds by, and the inverse of the share
    of binaries that are taken to have it without an eclipse. So it never shows one alone."""
    seen_odds: float = 20.0
    """The odds against the shortest eclipse at which the pulsar was seen through conjunction."""
    shortest: float = 0.05
    """That eclipse's duration in turns. Those of black widows last about twice as long."""
    rough_share: float = 0.15
    """A light curve that strays from the model by this share of the depth gets a warning."""
    least_depth: float = 0.1
    """A shallower fade is no eclipse: a pulse that is misfitted can lose as much flux."""
    errors: float = 3.0
    """How many errors make a depth, an excess, a slope or a mean flux real."""
    widest_gap: float = 0.5
    """An edge in a longer gap between epochs, as a share of the duration, was not observed."""
    least_epochs: int = 4
    """Fewer cannot show a level, a fall and a return."""
    least_for_a_scale: int = 5
    """Epochs away from conjunction that give a file its own flux scale."""
    near_conjunction: float = 0.15
    """In turns. Most eclipses end within it, so the epochs beyond it set the scales."""
    backend_step: float = 1.5
    """A jump in the noise by this factor is a change of units. Weather and masks do less."""
    backend_separation: float = 4.0
    """Two levels of noise must lie this many spreads apart. One flat distribution gives 3.5."""
    dip_probability: float = 0.99
    """How sure the model must be that the pulsar was dimmed, and did not merely scintillate."""
    nulling_share: float = 0.15
    """A pulsar that is off for more of its time outside the eclipse nulls."""
    bare_edge: float = 0.25
    """An edge with a smaller share of the other one's excess DM may be that of a null."""
    cutoff_probability: float = 0.84
    """How sure it must be that the cut-off lies in the band: one error inside its end."""
    most_missed: float = 0.15
    """The most flux that plasma is taken to hide by moving a pulse that is too faint to follow."""
    near_an_edge: int = 3
    """The epochs that give the excess at an edge. More would reach far from it."""
    snr_at_an_edge: float = 15.0
    """The S/N that a default sub-band needs in the twentieth of the epochs that is at an edge."""
    far_side: float = 0.45
    """In turns from conjunction. Epochs that reach it have seen the quiet DM."""


THRESHOLDS = Thresholds()
