"""Every threshold of detection and model choice, with the rate or the reason that set it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class SelectionPolicy:
    """The signal of a model is its S/N², which is how far it lowers χ² from no pulse."""

    # Detecting a pulse with Gaussians

    known_place: float = 5.0**2
    """The signal needed where the place is known. White noise reaches it once in three million."""
    search_margin: float = 19.0
    """After a search, the signal needed is 2 ln(trials) plus this: no false pulse in 1000."""
    always_a_pulse: float = 25.0**2
    """A folded pulse this bright, and plainly dispersed, is never taken for red noise."""
    train_of_pulses: float = 3.5
    """Red noise is a train of pulses if it is this peaked. A random walk is, 1% of the time."""
    train_of_narrow_pulses: float = 2.5
    """The same if the brightest peak is narrow, as a random walk's is not: under 1% for ripples."""
    most_in_a_crowd: int = 7
    """The most components that are tried on what looks like red noise, and may be pulses."""
    hidden_red_noise: float = 4.0
    """A random walk has this much more power in the octave that a wide candidate absorbs."""
    plainly_seen: float = 4.0
    """A peak this many thresholds high needs no second opinion when the shape is known."""
    drift_width: float = 0.1
    """A component wider than this share of the window is like a drift of the baseline."""
    undispersed_share: float = 1 / 3
    """A DM under this share of the expected one is near 0."""
    marginal_snr: float = 9.0
    """Below this, a detection gets a warning."""
    significant_errors: float = 3.0
    """A value differs from another if they are this many errors apart: 0.3% by chance."""
    rival_peak: float = 0.75
    """Peaks of a search with this share of the best S/N are followed up too."""

    stale_dm: float = 10.0
    """A folded pulse is looked for at least this far from the header's DM."""
    most_turns: int = 4
    """But no further than a sweep of so many turns across the band."""

    # Telling interference in a few sub-bands from a pulse

    red_variance: float = 3.0
    """A sub-band is red if its slow variance is this many times the usual one."""
    red_enough_to_look_again: float = 2.0
    """In noise this red, the brightest peak may be a ripple, and narrower ones are tried."""
    confirming_snr: float = 6.0
    """The other sub-bands confirm a candidate if they show it at this S/N."""
    narrow_share: float = 0.7
    """A candidate is narrow-band if three sub-bands hold this share of it."""
    very_narrow_share: float = 0.9
    """The same, for a warning."""
    outweighs_pulse: float = 2.0
    """A sub-band harms a fit if its wandering has this many times the power of its pulse."""
    most_harmful_share: float = 0.25
    """If more of the band than this seems harmful, the cause is more likely the pulse."""
    shared_with_band: float = 0.5
    """Residuals that correlate this well with the rest of the band are the pulse's own."""

    blip_snr: float = 6.5
    """A patch of one sub-band may be a blip from this S/N. Under one in 10,000 is by chance."""
    blip_shared: float = 0.15
    """It is one if the sub-bands near it show less than this share of it."""
    blip_shown_snr: float = 4.0
    """From this S/N, the samples around a blip show it too."""
    most_blip_share: float = 0.05
    """If blips would cover more of the data than this, none is masked."""
    hot_snr: float = 8.0
    """A lone sample is hot from this S/N, which Gaussian noise never reaches."""
    most_hot_share: float = 1e-3
    """If more of the samples than this seem hot, they are the long tail of the noise itself."""
    worth_removing: float = 2.0
    """Interference is subtracted if ignoring it would understate variances by this factor."""
    visible_interference: float = 0.05
    """It must also have this share of the pulse's power. What a rough shape leaves has less."""

    # Whether residuals are noise

    misfit_chance: float = 1e-4
    """The chance, over all tests of one fit, that pure noise is called a misfit."""
    tolerated_variance: float = 1.1
    """An excess variance below this is never a misfit, since the noise is itself estimated."""
    least_reduced_chi2: float = 0.8
    most_reduced_chi2: float = 1.05
    """Beyond these and chance, the noise is misjudged or the model is wrong."""

    # Errors

    parabolic: float = 12.0
    """Beyond this many errors of τ, or this S/N, χ²'s curvature gives a rigid pulse's errors."""
    poorly_known_width: float = 0.2
    """From this relative error of a width, the error of DM is checked against χ² itself."""
    unresolved: float = 0.35
    """A component under this many samples wide is not resolved."""
    worth_widening: float = 1.3
    """The error of DM is widened if χ² is flatter than its curvature says by this factor."""
    wrong_hollow: float = 0.3
    """A fall in χ² along a profile that shows the descent to have stopped short."""
    converged_r_hat: float = 1.05
    """Chains have converged if R-hat is below this, and they are long enough."""
    converged_length: int = 20
    """That length, in autocorrelation times."""

    # Components

    most_components: int = 32
    model_accuracy: float = 1e-3
    """No step counts if it changes the pulse by less than this share, the model's own accuracy."""
    least_share: float = 1e-4
    """A component must add this share to the signal: 1% of the pulse's amplitude, in rms."""
    sharper_component: float = 0.5
    """A new component under this share of the others' widths is no mere bump in the spectrum."""
    slight_share: float = 0.01
    """Where no model leaves only noise, those this near the best one's signal are plausible."""
    promising_price: float = 2.0
    """Times ln(samples). A component that gains this much on sub-bands is fitted in full."""
    hopeless_loss: float = 20.0
    """Times ln(samples). A component whose removal costs this much is kept without a refit."""
    plausible_bic: float = 6.0
    """Models within this of the chosen BIC have odds better than 1 in 20."""
    few_components: int = 3
    """More than these can describe a profile in many ways, none of them the true one."""
    overlap: float = 1.5
    """Components overlap if they come within this many σ of each other's edge."""

    # Telling a folded pulse's tail from its shape
    tempered_snr: float = 200.0
    """χ² is scaled down to this S/N, so that a model need be right only to about 3%."""
    family_snrs: tuple[float, ...] = (100.0, 400.0, 800.0)
    """The total error spans the answers at these too."""
    tail_bands: int = 16
    """The models are compared on so many sub-bands."""
    spectral_evolution: float = 0.8
    """The spread of a pulsar's components in spectral index."""
    width_evolution: float = 0.3
    """The spread of pulsars in width index."""
    scattering_evolution: float = 1.0
    """The spread of pulsars in scattering index."""
    tail_accuracy: float = 0.035
    """A tail must change the pulse by this share, in rms. Evolution mimics up to as much."""
    wide_band: float = 0.5
    """The range of ln ν over which evolution does so. Its χ² falls in step in a narrower band."""
    lopsided: float = 6.0
    """The fall in χ² by which scattering must beat a tail that is alike at all frequencies."""
    hopeless_rival: float = 0.02
    """A rival that misses this share more of the pulse's S/N² gets no further components."""
    more_for_a_rival: int = 2
    """A rival may have so many more components. Beyond that, their price alone would lose."""
    own_tail: float = 0.05
    """The least share of a tail that may be the pulse's own, where the shape is in doubt."""
    given_screen_odds: float = 3.0
    """The odds of the fitted screen against each other one, before the data are seen."""

    # Telling sub-bursts from a wrong DM

    other_dm: float = 2.0
    """Rivals are started from DMs that lie this many errors from the fit's."""
    alike_price: float = 3.0
    """A rival fits alike if it lowers χ² by this for each further parameter."""
    most_sub_bursts: int = 6
    """It may have so many more components."""

    # Scattering and the spectrum

    scattering: float = 9.0
    """The fall in χ² that detects τ. As τ = 0 is a boundary, noise passes it 0.13% of the time."""
    plain_scattering: float = 6.0
    """A τ of this many errors is detected without a refit."""
    upper_limit: float = 1.96
    """√Δχ² at τ's upper limit: 95% confidence or more, also on the boundary."""
    other_screen: float = 6.0
    """The fall in χ² for which "auto" takes a screen other than the thin one: odds of 20 to 1."""
    other_smearing: float = 16.0
    """The fall in BIC that overrules an assumed `dm_coherent`. Noise gives it under 0.01%."""
    clear_snr: float = 15.0
    """From this S/N, a pulse that is far narrower than its smearing disproves that smearing."""
    most_smearing: float = 5.0
    """In widths of the pulse. The other `dm_coherent` is not tried if it adds more smearing."""
    component_dm: float = 16.0
    """The fall in χ², beyond one a component, from which their own DMs are suggested."""
    explained_by_dm: float = 0.6
    """They are suggested too if they would do this share of what further components did."""
    amplitude_sigmas: float = 5.0
    """By how many σ free amplitudes must beat what they would gain from noise alone."""
    noisy_amplitude_share: float = 0.5
    """Amplitudes that are mostly noise cost precision, so they must gain this share more."""

    scintle_errors: float = 4.0
    """The errors by which neighbouring channels must correlate for scintles to be measured."""
    subband_snr: float = 5.0
    """A sub-band gets a τ of its own from this S/N."""

    # Fitting against a template

    nearly_white: float = 1.1
    """Noise is white if ignoring the rest would understate variances by less than this."""
    plain_margin: float = 3.0
    """A candidate this many thresholds above its own, at the expected DM, needs no rival."""
    surprise_factor: float = 2.0
    """Raises the threshold for a candidate in interference, at an unexpected DM and phase."""
    close_rival: float = 0.85
    """Other peaks with this share of the best merit are fitted too."""
    few_scintles: float = 0.25
    """With this share of a pulse's signal in scintles, χ² can have several minima in DM."""
    one_minimum_snr: float = 25.0
    """From this S/N those are not looked for."""
    outvoted_channels: int = 2
    """This many of the brightest channels count for no more than the next."""
    channels_to_outvote: int = 8
    """That needs so many channels."""
    uncovered_band: float = 0.1
    """A fit warns if this share of its channels lies outside the template's band."""
    achromatic_tail: float = 4.0
    """The χ² by which a tail that is alike at all frequencies must beat scattering, to be called a
    change of shape. At its worst S/N, true scattering loses by this much 2.3% of the time."""
    gain_term: float = 6.0
    """The fall in χ² for which the gains' smooth spectrum gets a slope or a curvature."""

    # Learning a track's shape

    odd_shape: float = 0.02
    """The least share of a pulse's power that can mark it as another shape."""
    unlike_the_rest: float = 5.0
    """An epoch does not teach if its misfit or interference is this many times the usual."""
    loud_interference: float = 0.5
    """Nor is it called interference unless it has this share of the pulse's power."""
    quiet_errors: float = 2.5
    """How far above the least τ a quiet epoch's may lie. Under 1% of quiet ones lie further."""
    teaches_singly: float = 15.0
    """The S/N from which sub-integrations teach one by one, and not as their sum."""
    enough_teachers: int = 20
    """A stored shape that so many observations taught adds under 3% to the errors of the next."""
    growth_to_learn_again: float = 2.0
    """If fewer taught it, it is learned again when the campaign has grown by this factor."""
    most_learned_share: float = 0.9
    """A template with more coefficients than this share of its teachers' data is a copy of them."""
    fitted_if_unlearned: int = 3
    """If no shape is learned, so many of the brightest observations get `fit`'s own search."""
    same_frequency: float = 0.02
    """A lone channel is of a band that it misses by this share, as masking can make it do."""
    gaussians_suffice: float = 3.5
    """In σ. Gaussians are kept if the teachers ask for less correction: 0.02% by chance."""
    most_shared_gaussians: int = 8
    """A pulse that needs more Gaussians is better served by the template itself."""
    widest_channel: float = 0.25
    """A track warns of channels that are wider than this share of their frequency."""
    tail_from_epochs: float = 4.0
    """The errors by which a quiet τ that scattered epochs imply must stand out."""
    varies_much: float = 0.2
    """τ varies enough for that if it rises by this share of the pulse's width."""

    # What a track says of its epochs together
    shape_change_chance: float = 1e-3
    """How often noise alone may pass for a changed shape."""
    least_shape_change: float = 0.01
    """The least rms change of shape that is flagged. Binning and smearing leave nearly as much."""
    unusual_shape_change: float = 3.0
    """A change must also be this many times the median of the epochs that taught the shape."""
    visible_smear: float = 0.2
    """A change of DM within an epoch is modelled if S/N × (its rms delay / the pulse's width)²
    exceeds this. If twice the expected one, it would otherwise move τ by half an error."""
    campaign_screen: float = 12.0
    """The fall in χ², over a track's most scattered epochs, that overrules its screen: 0.03%."""
    duplicate_correlation: float = 0.6
    """Spectra of one date that correlate this well are one. Independent noise gives 0 ± 0.14."""
    same_period: float = 0.003
    """The share by which one pulsar's periods can differ. Orbital motion gives up to 0.2%."""
    another_period: float = 0.03
    """Beyond this share it is another pulsar, whatever its name. Spin-down gives up to 2%."""
    same_dm: float = 0.05
    """A par file whose DM is further from the data's than this share may be another pulsar's."""
    same_receiver: float = 1.05
    """Bands whose centres are within this ratio are one receiver's."""
    ephemeris_chance: float = 1e-3
    """How often each of the two tests of an ephemeris may reject one that holds."""
    gap_in_a_sum: float = 1.5
    """Sub-integrations are not summed if they start more than so many lengths apart."""
    toa_snr: float = 5.0
    """A sub-band gets a TOA from this S/N. The errors of fainter ones are not Gaussian."""
    least_quiet: int = 5
    """So many quiet epochs are needed to connect phases."""
    neighbours_snr: float = 20.0
    """The S/N that its neighbours need together, to place an undetected epoch."""
    random_phase: float = 0.1
    """A scatter in turns beyond which the neighbours' phase says nothing."""
    usable_snr: float = 15.0
    """The S/N for which sub-integrations are summed. Errors of DM are Gaussian from about 12."""

    def search_threshold(self, trials: float) -> float:
        return float(2 * np.log(trials) + self.search_margin)

    def template_threshold(self, trials: float) -> float:
        return float(2 * np.log(trials) + self.known_place)

    def parameter_price(self, parameters: int, samples: int) -> float:
        """What further parameters must gain in χ²: the Bayesian information criterion."""
        return float(parameters * np.log(samples))

    def amplitude_price(self, count: int, chi2_inflation: float) -> float:
        """What free amplitudes must gain. BIC keeps a smooth spectrum that is plainly wrong."""
        noisy = self.noisy_amplitude_share * count * (chi2_inflation > 2)
        return float(count + max(self.amplitude_sigmas * np.sqrt(2 * count), noisy))

    def bands_overlap(self, first: Sequence[float], second: Sequence[float]) -> bool:
        """Each is given by its lowest and highest channels. Bands that merely touch do not."""
        is_lone = first[0] == first[1] or second[0] == second[1]
        top = min(first[1], second[1]) * (1 + self.same_frequency * is_lone)
        return bool(max(first[0], second[0]) <= top)

    def is_slight(self, simple_signal: float, rich_signal: float) -> bool:
        return rich_signal - simple_signal < self.slight_share * rich_signal

    def is_undispersed(self, dm: float, error: float, expected: float) -> bool:
        """Whether a DM is near 0 or below, as that of interference is, and not the one expected."""
        near_zero = expected > 0 and dm < self.undispersed_share * expected
        return bool(near_zero and abs(dm - expected) > self.significant_errors * error)


POLICY = SelectionPolicy()
