"""Small files of every format, quirks included. They share no code with the product's writers."""

import json
import struct
from fractions import Fraction

import netCDF4
import numpy as np
from astropy.io import fits

import pulsemorph as pm
from pulsemorph.io.formats.netcdf import save
from pulsemorph.spectra.contract import join_mjd

K = 1 / 2.41e-4
DAY, SECOND = 59000, 3600
PERIOD, DM, CENTRE, NBIN = 0.25, 20.0, 600.0, 64
FREQ = 775.0 - 50 * np.arange(8)
PHASE = (np.arange(NBIN) + 0.5) / NBIN

BAND = 1500.0 - 8 * np.arange(32)
STEP, BURST_DM, BURST_SAMPLE = 1e-3, 100.0, 300


def profile(centre=0.3):
    return np.exp(-0.5 * (((PHASE - centre + 0.5) % 1 - 0.5) / 0.03) ** 2)


def folded(nsub=3, freq=FREQ, dm=DM, centre=0.3):
    """A dispersed pulse over (subint, channel, bin), which peaks at `centre` at 600 MHz."""
    freq = np.broadcast_to(freq, (nsub, np.shape(freq)[-1]))
    turns = np.reshape(centre, (-1, 1)) + K * dm * (freq**-2 - CENTRE**-2) / PERIOD
    return profile(turns[..., None])


def products(intensity):
    """AA, BB, CR and CI, neither of the first two of which is half of the intensity."""
    return np.stack([0.7 * intensity, 0.3 * intensity, 0.1 * intensity, -intensity / 9], axis=1)


def seconds(da):
    """A spectrum's epoch, in seconds since the start of these files."""
    return float((join_mjd(da.mjd, da.mjd_residual) - DAY) * 86400 - SECOND)


def table(name, columns, **cards):
    codes = {"f8": "D", "f4": "E", "i2": "I", "u1": "B"}
    made = []
    for title, values in columns.items():
        if values is not None:
            values = np.asarray(values)
            values = values.reshape(len(values), -1)
            kind = codes.get(values.dtype.str[1:])
            form = f"{values.shape[1]}{kind}" if kind else "128A"
            made.append(fits.Column(title, form, array=values if kind else values[:, 0]))
    unit = fits.BinTableHDU.from_columns(made, name=name)
    unit.header.update({key: value for key, value in cards.items() if value is not None})
    return unit


def _psrfits(path, primary, units):
    head = {"FITSTYPE": "PSRFITS", "SRC_NAME": "J0000+0000", "TELESCOP": "CHIME"}
    head |= {"STT_IMJD": DAY, "STT_SMJD": SECOND, "STT_OFFS": 0.0} | primary
    first = fits.PrimaryHDU()
    first.header.update({key: value for key, value in head.items() if value is not None})
    fits.HDUList([first, *units]).writeto(path, overwrite=True)
    return path


def psrfits(path, data=None, *, primary=(), cards=(), columns=(), before=(), after=()):
    """`data` is (subint, [product,] channel, bin). A card or column set to None is left out."""
    data = folded() if data is None else data
    data = data[:, None] if data.ndim == 3 else data
    nsub, npol, nchan, nbin = data.shape
    offsets = data.mean(axis=3)
    scales = np.abs(data - offsets[..., None]).max(axis=3) / 32000
    counts = np.rint((data - offsets[..., None]) / np.where(scales, scales, 1)[..., None])
    stored = {
        "TSUBINT": np.full(nsub, 10.0),
        "OFFS_SUB": 5.0 + 10 * np.arange(nsub),
        "PERIOD": np.full(nsub, PERIOD),
        "DAT_FREQ": np.tile(FREQ, (nsub, 1)),
        "DAT_WTS": np.ones((nsub, nchan), "f4"),
        "DAT_OFFS": offsets.astype("f4"),
        "DAT_SCL": scales.astype("f4"),
        "DATA": counts.astype("i2"),
    }
    head = {"EPOCHS": "VALID", "NPOL": npol, "NCHAN": nchan, "NBIN": nbin, "DM": DM, "NBITS": "*"}
    head |= {"POL_TYPE": "AABBCRCI"[: 2 * npol] if npol > 1 else "INTEN", "CHAN_BW": -50.0}
    subint = table("SUBINT", stored | dict(columns), **head | dict(cards))
    first = {"OBS_MODE": "PSR", "OBSFREQ": CENTRE, "OBSBW": -400.0, "CHAN_DM": "*"}
    return _psrfits(path, first | dict(primary), [*before, subint, *after])


def history(dedispersed, dm=DM, **columns):
    return table("HISTORY", {"DEDISP": np.int16([0, dedispersed]), "DM": [0.0, dm]} | columns)


def polyco(turns=1e10 + 0.25, drift=0.0):
    """phase = turns + (t - 1800 s) / PERIOD + drift * minutes², t from the files' start."""
    columns = {"NSPAN": np.int16([120]), "NCOEF": np.int16([3]), "NPBLK": np.int16([1])}
    columns |= {"REF_MJD": [DAY + 0.0625], "REF_PHS": [turns], "REF_F0": [1 / PERIOD]}
    return table("POLYCO", columns | {"COEFF": [[0.0, 0.0, drift]]})


POLYCO_TEXT = f"""0000+0000 31-May-20 13000.00 {DAY}.06250000000 {DM} 0.0 -6.0
 10000000000.250000 {1 / PERIOD} 7 120 4 600.000
 0.0D+00 0.0D+00 0.0D+00
 0.0D+00
"""

# At the middle of the band the second frequency term is 0 and the third is -1, so that this is
# 100008.25 - 1 + 21600 x, less 2 turns of dispersion: the same phase, modulo 1, as the polyco's.
CHEBYSHEV_TEXT = f"""ChebyModelSet 1 segments
ChebyModel BEGIN
PSRNAME J0000+0000
SITENAME chime
TIME_RANGE {DAY}.0 {DAY}.125
FREQ_RANGE 800 400
DISPERSION_CONSTANT -720000
NCOEFF_TIME 2
NCOEFF_FREQ 3
COEFFS 400033.0 0.37 2.0
COEFFS 43200.0 0.11
 0.0
ChebyModel END
"""


def timer(path, data=None, *, order=">", mode=None, old=False, backend=b"", **more):
    data = folded() if data is None else data
    data = data[:, None] if data.ndim == 3 else data
    nsub, npol, nchan, nbin = data.shape
    predictor, ephemeris = more.get("predictor", "").encode(), b"PSRJ J0000+0000\nDM 20"
    weights = more.get("weights", np.ones((nsub, nchan)))
    head = bytearray(1024)
    fields = [(104, "d", SECOND / 86400), (112, "i", DAY), (144, "16s", b"J0000+0000")]
    fields += [(136, "8s", b"05"), (160, "d", np.pi), (168, "d", -np.radians(0.5))]
    fields += [(192, "f", DM), (208, "i", nbin), (216, "f", 10), (232, "i", nsub)]
    fields += [(248, "i", nchan), (264, "16s", b"CHIME"), (296, "i", len(predictor))]
    fields += [(300, "i", len(ephemeris)), (336, "d", CENTRE), (344, "d", -400.0)]
    fields += [(364, "i", {1: 0, 2: 1, 4: 2}[npol] if mode is None else mode), (396, "i", npol)]
    fields += [(624, "i", 0x10 * more.get("dedispersed", 0)), (684, "i", not old)]
    for offset, code, value in [*fields, (820, "8s", backend), (828, "i", 40)]:
        struct.pack_into(order + code, head, offset, value)
    parts = [head, b"\xff" * 40 * (backend == b"baseband"), predictor, ephemeris]
    for i, offset in enumerate(more.get("offsets", 5.0 + 10 * np.arange(nsub))):
        fraction = float((SECOND + Fraction(offset)) / 86400)
        version, duration = (1.0, 0) if old else (1.1, 10)
        row = (DAY, fraction, PERIOD, version, duration)
        parts.append(struct.pack(order + "12xid8xd16xf12xd48x", *row))
        if old:
            low, step = data[i].min(), np.ptp(data[i]) / 65000
            parts.append(struct.pack(order + "ff", step, low))
            parts.append(np.rint((data[i] - low) / step).astype(order + "u2").tobytes())
            continue
        parts.append(bytes(4 * nchan * (1 + 2 * npol)))
        for p, c in np.ndindex(npol, nchan):
            low, scale = data[i, p, c].min(), 65000 / (np.ptp(data[i, p, c]) or 1)
            freq = more.get("freq", FREQ)[c]
            parts.append(struct.pack(order + "fiifff", freq, nbin, p, weights[i, c], scale, low))
            parts.append(np.rint((data[i, p, c] - low) * scale).astype(order + "u2").tobytes())
    path.write_bytes(b"".join(parts))
    return path


def pdv_text(data=None, marker=""):
    data = folded(2, dm=0) if data is None else data
    data = data[:, None] if data.ndim == 3 else data
    nsub, npol, nchan, nbin = data.shape
    sizes = f"Nsub: {nsub} Nch: {nchan} Npol: {npol} Nbin: {nbin}"
    lines = [f"{marker}File: x.ar Src: J0000+0000 {sizes} RMS: 0.1"]
    for i, c in np.ndindex(nsub, nchan):
        mjd = DAY + (SECOND + 5 + 10 * i) / 86400
        lines.append(f"{marker}MJD(mid): {mjd:.12f} Tsub: 10.000 Freq: {FREQ[c]:g} BW: -50")
        for b in range(nbin):
            lines.append(f"{i} {c} {b} " + " ".join(f"{v:g}" for v in data[i, :, c, b]))
    return "\n".join(lines) + "\n"


def pdv(path, data=None):
    path.write_text(pdv_text(data))
    return path


def pfd(path, data=None, *, order="<", position=True, name="x.fil", **setup):
    """`data` is (part, sub-band, bin) by rising frequency. Two 25 MHz channels make a sub-band."""
    data = folded(freq=FREQ[::-1] + 12.5) if data is None else data
    npart, nband, nbin = data.shape
    setup = {"best_dm": DM, "best_period": PERIOD, "recession": 0.0, "barycentric": 0} | setup

    trials, nchan = ((), 1) if nband == 1 else ((DM - 1, DM, DM + 1), 2 * nband)
    band = setup.get("band", (412.5, 25))

    def numbers(code, *values):
        return struct.pack(f"{order}{len(values)}{code}", *values)

    raw = numbers("i", len(trials), 1, 1, nband, npart, nbin, nchan, 1, 2, 1, 1, 1)
    for text in (name, "PSR_J0000+0000", "GBT", "x.ps/CPS"):
        raw += numbers("i", len(text)) + text.encode()
    raw += (b"12:00:00.0000".ljust(16, b"\0") + b"-00:30:00.0000".ljust(16, b"\0")) * position
    raw += numbers("d", 1e-3, 0, 1, DAY + 0.5, 0, setup["recession"], *band, setup["best_dm"])
    for flag, first in [(0, setup["best_period"])] * 2 + [(setup["barycentric"], 1 / PERIOD)]:
        raw += numbers("f", flag, 0) + numbers("d", first, 0, 0)
    raw += numbers("d", *[0] * 7, *trials, PERIOD, 0)
    statistics = np.zeros((npart, nband, 7))
    statistics[..., 0] = 10_000
    sums = data * 10_000 / nbin
    path.write_bytes(raw + b"".join(a.astype(order + "f8").tobytes() for a in (sums, statistics)))
    return path


def lags(freq=BAND):
    return np.rint(K * BURST_DM * (freq**-2 - freq.max() ** -2) / STEP).astype(int)


def dispersed(nbits=8, nsample=1024, freq=BAND, sample=BURST_SAMPLE, width=3):
    """Counts over (sample, channel): uniform noise, and a burst at the highest count."""
    top = 2 ** min(nbits, 15) - 1
    counts = np.random.default_rng(1).integers(0, top // 2 + 1, (nsample, freq.size))
    if nbits == 1:
        counts = (np.random.default_rng(1).random(counts.shape) < 0.3).astype(int)
    for k, lag in enumerate(lags(freq)):
        counts[sample + lag - width // 2 : sample + lag + width // 2 + 1, k] = top
    return counts


def packed(counts, nbits, high_first):
    bits = (counts.reshape(-1, 1) >> np.arange(nbits)) & 1
    if high_first:
        return np.packbits(bits[:, ::-1].astype("u1"), bitorder="big")
    return np.packbits(bits.astype("u1"), bitorder="little")


def sigproc(path, counts=None, nbits=8, channels=None, **cards):
    counts = dispersed(nbits) if counts is None else counts

    def word(text):
        return struct.pack("<i", len(text)) + text.encode()

    head = {"data_type": 1, "nchans": counts.shape[-1], "nbits": nbits, "tsamp": STEP}
    head |= {"tstart": DAY + 0.5, "src_raj": 123456.7, "src_dej": -3000.0}
    head |= {"fch1": BAND[0], "foff": -8.0} if channels is None else {}
    raw = word("HEADER_START") + word("source_name") + word("FRB 1")
    for key, value in (head | cards).items():
        if isinstance(value, str | bytes):
            raw += word(key) + (word(value) if isinstance(value, str) else value)
            continue
        code = "<b" if key == "signed" else "<i" if isinstance(value, int) else "<d"
        raw += word(key) + struct.pack(code, value)
    if channels is not None:
        listed = b"".join(word("fchannel") + struct.pack("<d", f) for f in channels)
        raw += word("FREQUENCY_START") + listed + word("FREQUENCY_END")
    body = counts.astype("<f4") if nbits == 32 else packed(counts, nbits, high_first=False)
    path.write_bytes(raw + word("HEADER_END") + body.tobytes())
    return path


def search_psrfits(path, counts=None, nbits=8, *, cards=(), columns=()):
    counts = dispersed(nbits) if counts is None else counts
    rows, npol = len(counts) // 256, counts[0].size // BAND.size
    wide = {16: "i2", 32: "f4"}
    body = counts.astype(wide[nbits]) if nbits in wide else packed(counts, nbits, high_first=True)
    stored = {
        "TSUBINT": np.full(rows, 256 * STEP),
        "OFFS_SUB": (np.arange(rows) + 0.5) * 256 * STEP,
        "DAT_FREQ": np.tile(BAND, (rows, 1)),
        "DAT_WTS": np.ones((rows, BAND.size), "f4"),
        "DAT_OFFS": np.zeros((rows, npol * BAND.size), "f4"),
        "DAT_SCL": np.ones((rows, npol * BAND.size), "f4"),
        "DATA": body.reshape(rows, -1),
    }
    head = {"NPOL": npol, "NCHAN": BAND.size, "NBITS": nbits, "NSBLK": 256, "TBIN": STEP}
    head |= {"POL_TYPE": "AABBCRCI" if npol > 1 else "AA+BB", "CHAN_BW": -8.0}
    subint = table("SUBINT", stored | dict(columns), **head | dict(cards))
    return _psrfits(path, {"OBS_MODE": "SEARCH", "OBSFREQ": float(BAND.mean())}, [subint])


def waterfall():
    values = np.random.default_rng(2).normal(size=(BAND.size, 48))
    values[:, 20] += np.linspace(40, 0, BAND.size)
    return values


def generic(path, data=None, writer=np.savez, **metadata):
    data = waterfall() if data is None else data
    stated = {"bad_chans": [3], "freqs_bin0": 1504.0, "res_freq": -8.0, "res_time": STEP}
    stated |= {"times_bin0": np.float64(DAY + 0.5), "is_dedispersed": True}
    stated |= {"num_freq": len(data), "num_time": data.shape[1]} | metadata
    parameters = {"dm": [BURST_DM], "ref_freq": 1400.0, "arrival_time": np.array([0.02, 0.03])}
    with path.open("wb") as file:
        writer(file, data_full=data, metadata=stated, burst_parameters=parameters)
    return path


def npy(path, data=None):
    with path.open("wb") as file:
        np.save(file, waterfall() if data is None else data)
    return path


def chime_frb(path, rising=False, spec=True):
    values = waterfall()
    arrays = {"wfall": values[::-1] if rising else values, "plot_freq": BAND[::-1]}
    arrays |= {"plot_time": np.arange(48) * 0.98304}
    arrays |= {"spec": values[::-1, 20]} if spec else {}
    with netCDF4.Dataset(path, "w") as file:
        group = file.createGroup("frb")
        group.setncatts({"dm": BURST_DM, "tns_name": "FRB20200101A"})
        for name, array in arrays.items():
            dims = [group.createDimension(f"{name}{i}", n) for i, n in enumerate(array.shape)]
            group.createVariable(name, "f8", dims)[:] = array
    return path


def catalog2(path, nchan=256, nsample=40, seed=0, calibrated=True, snr=30, **attrs):
    """A burst of DM 500.2, σ 1 ms and 3 Jy ms, 20 ms after the first sample at the band's foot.

    Its channels are means of CHIME's own, and a third of them are masked and hold junk.
    """
    rng, step = np.random.default_rng(seed), 0.98304e-3
    freq = 400.1953125 + (np.arange(nchan) + 0.5) * 400 / nchan
    late = K * 0.2 * (freq**-2 - 400.1953125**-2)
    # The variance of the smearing in a narrow channel, of that in a wide one, and of a sample.
    sweep = 2 * K * freq**-3 * 400 * np.array([[500 / 16384], [0.2 / nchan]])
    sigma = np.sqrt(1e-6 + ((sweep**2).sum(axis=0) + step**2) / 12)[:, None]
    lag = step * np.arange(nsample) - 0.02 - late[:, None]
    flux = 3e-3 * np.exp(-0.5 * (lag / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
    good = np.repeat(rng.random(64) > 1 / 3, nchan // 64)
    flux += rng.normal(size=flux.shape) * np.linalg.norm(flux[good]) / snr
    factors = 50 + 20 * np.sin(freq / 5) + (freq - 600) ** 2 / 500
    flag = rng.random(flux.shape) > 0.002
    data = np.where(flag & good[:, None], flux / factors[:, None], 1e3).astype("f4")
    times = 7000.0 + step * np.arange(nsample)
    arrays = {"data": data, "flag": flag.astype("i1"), "good_freq": good.astype("i1")}
    arrays |= {"index_map/freqs": freq, "index_map/times": times}
    arrays |= {"index_map/times_unix": times - 7000 + (DAY + 0.5 - 40587) * 86400}
    arrays |= {"calibration/flux_conversion_factor": factors} if calibrated else {}
    solution = {"arrival_time": [7000.02], "burst_width": [1e-3], "dm": [0.2], "amplitude": [-1]}
    solution |= {"ref_freq": [400.1953125], "scattering_timescale": [0], "spectral_index": [0]}
    stated = {"dm_incoherent": 500.0, "dm_const": K, "ref_freq": 400.1953125, "res_time": step}
    stated |= {"tns_name": "FRB20200531A", "burst_parameters_json": json.dumps(solution)}
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(stated | attrs)
        dims = {n: file.createDimension(f"phony_dim_{n}", n) for n in (nchan, nsample)}
        for name, array in arrays.items():
            file.createVariable(name, array.dtype, [dims[n] for n in array.shape])[:] = array
    return path


def netcdf(path):
    save(pm.from_array(waterfall(), freq=BAND, time=np.arange(48) * STEP), path)
    return path


# One file of each format: its maker, and the options that it needs.
EVERY_FORMAT = {
    "psrfits": (lambda path: psrfits(path, products(folded()), before=[history(0), polyco()]), {}),
    "timer": (lambda path: timer(path, products(folded()), predictor=CHEBYSHEV_TEXT), {}),
    "pdv": (pdv, {"period": PERIOD, "dm": DM}),
    "pfd": (pfd, {}),
    "sigproc": (sigproc, {"dm": BURST_DM}),
    "psrfits-search": (search_psrfits, {"dm": BURST_DM}),
    "fitburst": (generic, {}),
    "npy": (npy, {"freq": (BAND[0], BAND[-1]), "sample_time": STEP}),
    "chime-frb": (chime_frb, {}),
    "netcdf": (netcdf, {}),
}
