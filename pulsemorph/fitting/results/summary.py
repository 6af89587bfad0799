"""A fit as text for people."""

import math

import numpy as np
import xarray as xr

from pulsemorph.fitting.policy import POLICY
from pulsemorph.model.labelled import model_of, single, spectrum_of
from pulsemorph.model.pulse import PulseModel
from pulsemorph.model.screens import THIN

_IN_MS = ("scattering_timescale", "arrival_time", "burst_width")
_LEAST_FIXED = 1e-4  # smaller values are written with an exponent
_MOST_ROWS = 20
_MOST_WARNINGS = 4
_NARROW_BAND = 0.35  # the share of the channels that hold a burst


class Summary(str):
    """Text that a prompt or a notebook shows as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


def summarise(fit: xr.Dataset, models: bool = False) -> Summary:
    title = " ".join(str(fit.attrs[name]) for name in ("source", "file") if fit.attrs.get(name))
    lines = [title] if title else []
    lines += [f"assumed: {line}" for line in fit.attrs.get("assumed", "").splitlines()]
    if fit["status"].ndim:
        return Summary("\n".join(lines + _batch(fit)))
    lines.append(f"status: {fit['status'].item()}")
    if fit["n_components"]:
        lines[-1] += (
            f"   S/N {fit['snr'].item():.1f}   reduced chi2 {fit['chi2_reduced'].item():.3f} "
            f"({fit['dof'].item()} dof)   spectrum {spectrum_of(fit).description}"
        )
        lines += ["", f"at {fit['ref_freq'].item():.6g} MHz", *_parameters(fit), *_remarks(fit)]
        lines += _models(fit) * models
    if warnings := str(fit["warnings"].item()).splitlines():
        lines += ["", *(f"Warning: {warning}" for warning in warnings[:_MOST_WARNINGS])]
        if more := len(warnings[_MOST_WARNINGS:]):
            lines.append(f"The variable 'warnings' has {more} more.")
    return Summary("\n".join(lines))


def with_error(value: float, error: float) -> str:
    """The error to two figures, and the value to as many places."""
    if math.isnan(value):
        return "-"
    if math.isnan(error):
        return f"{value:.8g} (not fitted)"
    if not 0 < error < math.inf:
        return f"{value:.6g} +/- {error:g}"
    exponent = math.floor(math.log10(error)) - 1
    if -9 <= exponent <= 3 and max(abs(value), error) >= _LEAST_FIXED:
        places = max(-exponent, 0)
        return f"{value:.{places}f} +/- {error:.{places}f}"
    figures = max(math.floor(math.log10(max(abs(value), error))) - exponent, 1)
    return f"{value:.{figures}e} +/- {error:.1e}"


def _text(fit: xr.Dataset, name: str) -> str:
    factor = 1e3 if name in _IN_MS else 1.0
    unit = " ms" if name in _IN_MS else " pc/cm3" if name == "dm" else ""
    if name == "fluence" and fit.attrs.get("data_units") == "Jy":
        factor, unit = 1e3, " Jy ms"
    limit = fit["scattering_timescale_upper"].item() if name == "scattering_timescale" else np.nan
    if not np.isnan(limit):
        if "prior_weight" not in fit and fit[f"{name}_err"].isnull():
            # The limits in files of format 1 do not allow for the model.
            limit = np.fmax(limit, POLICY.upper_limit * _error(fit, name))
        return f"< {factor * limit:.3g}{unit} (95%, not detected)"
    text = with_error(factor * fit[name].item(), factor * _error(fit, name))
    return text.replace(" (", f"{unit} (") if "(" in text else text + unit * (text != "-")


def _error(fit: xr.Dataset, name: str) -> float:
    """The total error where there is one, and else the formal one."""
    return float(np.fmax(float(fit.get(f"{name}_total_err", np.nan)), fit[f"{name}_err"].item()))


def _formal(fit: xr.Dataset, name: str) -> str:
    formal = fit[f"{name}_err"].item()
    if not _error(fit, name) > 1.1 * formal:
        return ""
    return f"   (total error; the noise alone gives {formal * (1e3 if name in _IN_MS else 1):.2g})"


def _remarks(fit: xr.Dataset) -> list[str]:
    model, name, lines = model_of(single(fit)), "one_gaussian_scattering_timescale", []
    if model.screen != THIN:
        lines.append(f"The scattering screen is {model.screen.name}.")
    if model.components > 1 and fit["scattering_detected"] and fit.get(name, np.nan) > 0:
        tau = with_error(1e3 * fit[name].item(), 1e3 * fit[f"{name}_err"].item())
        lines.append(f"One Gaussian, as most papers fit, gives a scattering time of {tau} ms.")
    if "period" not in fit.coords and _is_narrow_band(fit, model):
        lines.append(
            "The burst is narrow-band, so a drift in time and a change of DM look alike. "
            'free=["drift"] gives an error of DM that allows for that.'
        )
    return ["", *lines] * bool(lines)


def _is_narrow_band(fit: xr.Dataset, model: PulseModel) -> bool:
    if model.spectrum.free_amplitudes or "drift" in model.parameters:
        return False
    logs = model.log_spectra(fit["freq"].values)
    spectra = np.exp(logs - logs.max(axis=1, keepdims=True))
    return bool(spectra.mean(axis=1).max() < _NARROW_BAND)


def _parameters(fit: xr.Dataset) -> list[str]:
    model, count = model_of(single(fit)), int(fit["n_components"])
    shared = [name for name, each in model.parameters.items() if each.shared]
    shown = [name for name in shared if name != "dm_index" or fit["dm_index"] != -2]
    lines = [f"  {name:<26}{_text(fit, name)}{_formal(fit, name)}" for name in shown]
    stored = (model.stored_name(name) for name in model.spectral_names if name not in shared)
    spectral = [name for name in stored if name]
    if count == 1 and model.spectrum.free_amplitudes:
        spectral = []
    extra = [each.name for law in model.extra_laws for each in law.parameters if not each.shared]
    for i in range(count):
        one = fit.isel(component=i)
        lines.append(f"  component {i}" + "   (burst_width is the Gaussian's sigma)" * (not i))
        for name in ("arrival_time", "burst_width", *extra, "fluence", *spectral):
            lines.append(f"    {name:<24}{_text(one, name)}")
            if name == "arrival_time" and "period" in fit.coords:
                lines[-1] += f"   (phase {one[name].item() / fit['period'].item():.5f})"
    return lines


def _models(fit: xr.Dataset) -> list[str]:
    tried = fit.isel(model=fit["model_chi2"].notnull().values)
    if tried.sizes["model"] < 2:
        return []
    lines = ["", "models tried (* chosen; chi2 and BIC relative to it)"]
    lines.append(
        f"  {'components':>11} {'spectrum':<12}{'chi2':>12}{'BIC':>12}{'dm':>14}{'tau (ms)':>11}"
    )
    best = tried.isel(model=int(np.argmax(tried["model_chosen"].values)))
    for i in np.lexsort((tried["model_components"].values, tried["model_spectrum"].values)):
        row = {name: v.item() for name, v in tried.isel(model=i).items() if "model_" in str(name)}
        tau = (
            f"{1e3 * row['model_scattering_timescale']:.4g}"
            if row["model_scattered"]
            else "no tail"
        )
        lines.append(
            f"  {'*' if row['model_chosen'] else ' '}{row['model_components']:>10.0f} "
            f"{row['model_spectrum']:<12}{row['model_chi2'] - best['model_chi2'].item():>12.1f}"
            f"{row['model_bic'] - best['model_bic'].item():>12.1f}{row['model_dm']:>14.5f}{tau:>11}"
        )
        if (screen := row.get("model_screen", THIN.name)) != THIN.name:
            lines[-1] += f"  {screen}"
    lower = tried["model_bic"] < best["model_bic"] - 0.1
    alike = tried["model_spectrum"] == best["model_spectrum"]
    if (lower & ~alike).any():
        lines.append("  The spectrum is chosen by the significance of chi2, not by BIC.")
    if (lower & alike).any():
        lines.append("  Those with a lower BIC gain too little, given the noise and the pulse.")
    return lines


def count_statuses(status: np.ndarray) -> str:
    """Such as "12 ok, 3 no pulse, 0 not converged, 1 failed"."""
    kinds = [str(text).partition(":")[0] for text in status.ravel()]
    shown = ["ok", "no pulse", "not converged", "failed", *["left out"] * ("left out" in kinds)]
    return ", ".join(f"{kinds.count(kind)} {kind}" for kind in shown)


def _batch(fits: xr.Dataset) -> list[str]:
    dims, shape = fits["status"].dims, fits["status"].shape
    lines = [f"{'index':<8}{'S/N':>8}  {'dm':<32}{'scattering_timescale':<34}status"]
    for index in list(np.ndindex(*shape))[:_MOST_ROWS]:
        fit = fits.isel(dict(zip(dims, index, strict=True)))
        lines.append(
            f"{','.join(map(str, index)):<8}{fit['snr'].item():>8.1f}  {_text(fit, 'dm'):<32}"
            f"{_text(fit, 'scattering_timescale'):<34}{fit['status'].item()}"
        )
    if fits["status"].size > _MOST_ROWS:
        lines.append(f"... and {fits['status'].size - _MOST_ROWS} more")
    warned = int(((fits["warnings"] != "") & (fits["n_components"] > 0)).sum())
    if warned:
        lines.append(f"Warning: {warned} of the fits have warnings; see the variable 'warnings'.")
    return [*lines, count_statuses(fits["status"].values)]
