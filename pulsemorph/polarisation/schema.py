"""What the results of polarimetry hold."""

from pulsemorph.fitting.results.schema import with_errors
from pulsemorph.spectra.fields import Field, by_name
from pulsemorph.spectra.stokes import RM_UNIT

_PULSE, _BAND, _TRIALS = ("sample",), ("freq",), ("trial_rm",)

MEASURED = by_name(
    *with_errors(
        Field("rm", RM_UNIT, "total rotation measure, with the ionosphere's"),
        Field("linear_fraction", "", "L over I, each summed over the pulse"),
        Field("circular_fraction", "", "V over I, each summed over the pulse"),
    ),
    Field("linear_fraction_upper", "", "95% upper limit, where L is not detected"),
)

VARIABLES = MEASURED | by_name(
    Field("status", "", "ok, no linear polarisation, or no pulse", kind="text"),
    Field("warnings", "", "what to know before quoting this result, one a line", kind="text"),
    Field("linear_snr", "", "S/N of the linear polarisation"),
    Field("rm_noise_err", RM_UNIT, "error of rm from the noise alone"),
    Field("rm_resolution", RM_UNIT, "width of a peak in the Faraday spectrum"),
    Field("leakage", "", "share of I that was found in L at RM 0, and taken out"),
    Field("intensity", "", "I, averaged over the band", _PULSE),
    Field("linear", "", "L, derotated and without the bias of noise", _PULSE),
    Field("circular", "", "V, averaged over the band", _PULSE),
    Field("profile_noise", "", "standard deviation of one sample of linear or circular"),
    *with_errors(Field("position_angle", "deg", "position angle at infinite frequency", _PULSE)),
    Field("trial_rm", RM_UNIT, "total rotation measure", _TRIALS),
    Field("faraday_spectrum", "", "S/N of the derotated pulse", _TRIALS),
    Field("channel_q", "", "Q over I, with the swing of the angle taken out", _BAND),
    Field("channel_u", "", "U over I, with the swing of the angle taken out", _BAND),
    Field("channel_qu_err", "", "error of channel_q and of channel_u", _BAND),
    Field("channel_q_model", "", "the fit of channel_q", _BAND),
    Field("channel_u_model", "", "the fit of channel_u", _BAND),
)
