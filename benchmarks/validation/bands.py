"""Tracks over several bands: real observations cut into eight, and simulated adjacent bands."""

import warnings

import numpy as np

import pulsemorph as pm
from benchmarks.validation import shapes
from benchmarks.validation.generator import K, observe, scintles

WIDEBAND = shapes.REAL.parent / "wideband"
# From cross-correlation with the Parkes Pulsar Timing Array's model of each pulse.
DMS = {
    "J0437-4715": 2.6417,
    "J0711-6830": 18.4098,
    "J1022+1001": 10.2557,
    "J1024-0719": 6.4855,
    "J1045-4509": 58.1172,
    "J1600-3053": 52.3305,
    "J1713+0747": 15.9914,
    "J1730-2304": 9.6240,
    "J1909-3744": 10.3909,
    "J1939+2134": 71.0211,
    "J2129-5721": 31.8466,
    "J2241-5236": 11.4101,
}
BRIGHT = 25


def real_bands(name):
    """For each band: the pull of its DM, and the S/N that `fit` finds if the track has no DM."""
    da = pm.open_spectrum(WIDEBAND / f"{name}.nc")
    bands = [da.isel(freq=slice(first, first + 8)) for first in range(0, 64, 8)]
    with warnings.catch_warnings(action="ignore"):
        track = pm.track(bands).sortby("source_index")
        pulls = ((track.dm - DMS[name]) / track.dm_total_err).where(track.status == "ok").values
        lost = [
            float(band.fitburst.fit(components=1).snr) if np.isnan(pull) else 0.0
            for band, pull in zip(bands, pulls, strict=True)
            if band.notnull().any()
        ]
    return pulls, np.array(lost)


def adjacent_bands(seed, epochs=12):
    """Each band's errors of DM about their mean, over `dm_err`. The bands meet at 400 MHz."""
    name, spectra, truth = list(shapes.OWN)[seed % len(shapes.OWN)], [], []
    for band, low in enumerate((300, 400)):
        shape = shapes.own_shape(name, low + (np.arange(16) + 0.5) * 100 / 16, 128)
        campaign = shapes.campaign(shape, 80, False, 2 * seed + band, epochs)
        spectra, truth = spectra + campaign.spectra, [*truth, *campaign.dm]
    track = pm.track(spectra, scattering=False).sortby("source_index")
    misses, errors = (each.values.reshape(2, epochs) for each in (track.dm - truth, track.dm_err))
    misses -= np.average(misses, axis=1, weights=errors**-2)[:, None]
    return misses / errors * np.sqrt(epochs / (epochs - 1))


def observed_at_once(seed, epochs=6, snr=40):
    """Two bands with a gap, and the true DMs. Each has its own bins, header DM, date and units.

    A pulse leaves the pulsar whenever the time, less the whole dispersion delay, is a whole turn.
    """
    rng, period, spectra = np.random.default_rng(seed), 0.005, []
    dms = shapes.DM + rng.normal(0, 0.002, epochs)
    for day, dm in enumerate(dms):
        for low, bins, header_dm, unit in (
            (300, 128, shapes.DM, 1),
            (550, 256, shapes.DM + 0.001, 50),
        ):
            freq, late = low + (np.arange(16) + 0.5) * 100 / 16, rng.uniform(-20, 20)
            centre, mjd = low + 50.0, 59000.0 + day + late / 86400
            late = (mjd - 59000.0 - day) * 86400
            omega = 2 * np.pi * np.arange(bins // 2 + 1) / period
            delay = K * (dm * freq**-2 - header_dm * (freq**-2 - centre**-2)) - late
            phase = (np.arange(bins) + 0.5) / bins
            pulse = np.exp(-0.5 * ((phase - 0.5) / 0.015) ** 2)
            pulse += 0.5 * np.exp(-0.5 * ((phase - 0.55) / 0.025) ** 2)
            clean = np.fft.irfft(np.fft.rfft(pulse) * np.exp(-1j * omega * delay[:, None]))
            values = unit * observe(clean * scintles(16, 2.0, rng), snr, rng)
            da = shapes.label(values, freq, period, header_dm).assign_attrs(telescope="GMRT")
            spectra.append(da.assign_coords(mjd=mjd, align_freq=centre, duration=600.0))
    return spectra, dms


def joined_bands(seed):
    """The pulls of DM about their mean."""
    spectra, dms = observed_at_once(seed, 12)
    track = pm.track(spectra, join_bands=True, scattering=False)
    misses = (track.dm - dms).values
    return (misses - misses.mean()) / track.dm_err.values * np.sqrt(12 / 11)


def rows(mapped, scale):
    for name, trial, count in (
        ("two adjacent bands", adjacent_bands, 6),
        ("two joined bands", joined_bands, 18),
    ):
        spread = float(np.std(list(mapped(trial, range(max(round(count * scale), 3))))))
        met = 0.8 < spread < 1.25
        yield f"{name}: spread of the pull of DM", f"{spread:.2f}", "0.8 to 1.25", met
    if not WIDEBAND.is_dir():
        return
    pulls, lost = map(np.concatenate, zip(*mapped(real_bands, DMS), strict=True))
    pulls, name = pulls[np.isfinite(pulls)], f"{len(DMS)} real pulsars in eight bands"
    off, missed = int(np.sum(np.abs(pulls) > 4)), int(np.sum(lost > BRIGHT))
    met = off <= 0.01 * len(pulls)
    yield f"{name}: DMs four total errors off", f"{off} of {len(pulls)}", "≤ 1%", met
    yield (
        f"{name}: rms of DM's error over its total error",
        f"{np.mean(pulls**2) ** 0.5:.2f}",
        "",
        None,
    )
    yield f"{name}: bands above S/N {BRIGHT} with no DM", str(missed), "none", not missed
