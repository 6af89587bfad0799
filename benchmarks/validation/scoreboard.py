"""The defaults on every real file whose answer is known, so that no release loses one."""

import warnings
from dataclasses import dataclass, field

import numpy as np

import pulsemorph as pm
from benchmarks.validation import shapes

DATA = shapes.REAL.parent
REACH = 2.5  # total errors


@dataclass(frozen=True)
class Known:
    """`dm` and `tau` are ranges. A range of τ, in ms at `ref_freq`, must also be detected."""

    pattern: str
    dm: tuple[float, float] | None = None
    tau: tuple[float, float] | None = None
    ref_freq: float | None = None
    reading: dict = field(default_factory=dict)
    has_pulse: bool = True


def lofar(pattern, period, dm, low, high=None):
    return Known(pattern, None, (low, high or low), 150, {"period": period, "dm": dm})


def near(dm, margin=0.0):
    return dm - margin, dm + margin


# From the files' publishers, and from independent fits of one Gaussian. A portrait's own alignment
# is known to about 0.005 in DM, and a catalogue's DM to its last digit.
WIDEBAND = {
    "J0437": 2.6417, "J0711": 18.4098, "J1022": 10.2557, "J1024": 6.4855, "J1045": 58.1172,
    "J1600": 52.3305, "J1713": 15.9914, "J1730": 9.6240, "J1909": 10.3909, "J1939": 71.0211,
    "J2129": 31.8466, "J2241": 11.4101,
}  # fmt: skip
# InPTA DR2's barycentric DMs, over each day's Doppler factor. Their zero point is known to 1e-4.
INPTA = {59590: 10.391179, 59630: 10.391645, 59650: 10.391766}
KNOWN = [
    lofar("tails/B0136*", 0.27245063, 73.81, 10.6),
    lofar("tails/B1920*", 1.077924, 217.086, 41.7),
    lofar("tails/B2111*", 1.014685, 141.26, 45),
    lofar("tails/B2002*", 2.111265, 234.82, 257),
    lofar("tails/B2217*", 0.538469, 43.4975, 0, 1),
    lofar("folded/B1933*", 0.35874514, 158.6394, 20),
    lofar("folded/B1907*", 0.283642523, 149.822, 44),
    lofar("folded/B1915*", 0.194636977, 94.5783, 11.3),
    Known("folded/J1644*", (477.0, 477.6), (9.5, 12.6), 1000),
    Known("folded/J1341*", (717.8, 718.7), (19, 27), 1000),
    Known("folded/J1827*", (374, 375.5)),
    *(Known(f"folded/{name}*") for name in ("J0437", "J1757", "G275")),
    *(Known(f"folded/J1909*{day}_band3*", near(dm, 1e-4)) for day, dm in INPTA.items()),
    *(Known(f"wideband/{name}*[0-9].nc", near(dm, 0.005)) for name, dm in WIDEBAND.items()),
    Known("interference/J1644*", near(477.5, 0.35), (9.5, 12.6), 1000),
    Known("interference/J0738*", near(160.6, 0.1)),
    Known("interference/J1243*", near(297, 1)),
    Known("interference/J1909*"),
    Known("interference/injected*", near(100), reading={"dm": 100}),
    Known("bursts/FRB180417*.fil", near(475.3, 0.1), reading={"dm": 475.3}),
    Known("bursts/GPM1839*", near(273.5, 2.5)),
    Known("bursts/noise_parkes_2bit*", reading={"dm": 56.7}, has_pulse=False),
    Known("cases/J1453*", near(71.3, 0.1)),
    Known("cases/B0523*", near(79.43, 0.01), reading={"period": 0.354438, "dm": 79.418}),
    Known("cases/gleamx*", near(57), reading={"freq": (139.68, 170.08), "sample_time": 0.5}),
    Known(
        "cases/Ter5N.npy",
        near(238.3, 0.1),
        reading={"freq": (1606.0546875, 2393.5546875), "period": 8.665149e-3, "dm": 238.3},
    ),
]


def miss(value, error, limits):
    return max(limits[0] - value, value - limits[1], 0) / error


def score(known):
    (path,) = DATA.glob(known.pattern)
    with warnings.catch_warnings(action="ignore"):
        da = pm.open_spectrum(path, **known.reading).fitburst.clean()
        fit = da.fitburst.fit(ref_freq=known.ref_freq)
    if not fit.n_components or not known.has_pulse:
        return path.name, fit.status.item(), "", (fit.status == "ok").item() == known.has_pulse
    dm, dm_err = float(fit.dm), float(fit.dm_total_err)
    text, wanted, met = f"DM {dm:.6g} ± {dm_err:.2g}", [], fit.status.item() == "ok"
    if known.dm:
        wanted.append("DM {:.6g} to {:.6g}".format(*known.dm))
        met &= miss(dm, dm_err, known.dm) < REACH
    if known.tau:
        tau, error = 1e3 * np.array([fit.scattering_timescale, fit.scattering_timescale_total_err])
        text += f", τ {tau:.3g} ± {error:.2g} ms" + ", not detected" * (not fit.scattering_detected)
        wanted.append("τ {:g} to {:g} ms".format(*known.tau))
        met &= bool(fit.scattering_detected) and miss(tau, error, known.tau) < REACH
    return path.name, text, ", ".join(wanted) or "a pulse", bool(met)


def rows(mapper):
    yield from mapper(score, KNOWN)
