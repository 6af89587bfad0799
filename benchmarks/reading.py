"""Opening a 15-minute CHIME/Pulsar scan, against reading its bytes and converting them.

The files are written here: 90 sub-integrations of 4 products, 1024 channels and 256 bins, and
ten times that for the memory. The period drifts, so that each row needs a rotation of its own.
"""

import cProfile
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from astropy.io import fits

from benchmarks import campaigns
from benchmarks.measure import fastest, in_new_process
from pulsemorph.io.formats.netcdf import save
from pulsemorph.io.formats.timer import layout
from pulsemorph.io.opening import open_lazily, open_spectrum
from pulsemorph.io.preparing import Masking, open_masked

NSUB, NPOL, NCHAN, NBIN = 90, 4, 1024, 256
FREQ = 800 - 400 / NCHAN * np.arange(NCHAN)
PERIOD, DM, DAY = 0.577, 83.5, 59000
# The change of period from one row to the next, as a fraction.
DRIFTS = {"wide orbit": 1e-9, "tight orbit": 1e-6}


def _counts() -> np.ndarray:
    return np.random.default_rng(0).integers(0, 2**15, (NPOL, NCHAN, NBIN))


def _noise(row: int) -> np.ndarray:
    noise = np.random.default_rng(row).standard_normal((NPOL, NCHAN, NBIN), np.float32)
    noise[:, ::100] *= 5
    return 2**15 + 1000 * noise


def write_timer(
    path: Path, periods: np.ndarray, counts: Callable[[int], np.ndarray] | None = None
) -> None:
    header, row = np.zeros(1, layout.HEADER), np.zeros(1, layout.ROW_HEADER)
    sizes = {"nbin": NBIN, "nsub": periods.size, "nchan": NCHAN, "mode": 2, "weighted": 1}
    band = {"centre_freq": FREQ.mean(), "bandwidth": -400, "dm": DM, "mjd": DAY}
    for name, value in (sizes | band).items():
        header[name] = value
    profiles = np.zeros((NPOL, NCHAN), layout.profile_record(NBIN))
    profiles["freq"], profiles["nbin"], profiles["counts"] = FREQ, NBIN, _counts()
    profiles["weight"] = profiles["scale"] = 1
    bandpass = bytes(4 * layout.bandpass_values(NCHAN, NPOL))
    row["mjd"], row["version"], row["duration"] = DAY, 1.1, 10
    with path.open("wb") as file:
        file.write(header.data)
        for index, period in enumerate(periods):
            if counts:
                profiles["counts"] = counts(index)
            row["period"] = period
            row["fraction"] += 17 * period / 86400
            file.write(row.data)
            file.write(bandpass + profiles.tobytes())


def write_psrfits(path: Path, periods: np.ndarray) -> None:
    cells = {"TSUBINT": [10.0], "OFFS_SUB": [0.0], "PERIOD": [PERIOD], "DAT_FREQ": FREQ}
    cells |= {"DAT_WTS": np.ones(NCHAN, "f4"), "DATA": _counts().astype("i2").ravel()}
    cells |= dict.fromkeys(("DAT_SCL", "DAT_OFFS"), np.ones(NPOL * NCHAN, "f4"))
    arrays = {name: np.asarray(cell) for name, cell in cells.items()}
    row = np.zeros(1, [(name, a.dtype.newbyteorder(">"), a.shape) for name, a in arrays.items()])
    for name, array in arrays.items():
        row[name] = array
    primary, table = fits.PrimaryHDU().header, fits.BinTableHDU(row.copy(), name="SUBINT").header
    primary.update(OBS_MODE="PSR", OBSFREQ=FREQ.mean(), STT_IMJD=DAY, STT_SMJD=0)
    table.update(NAXIS2=periods.size, NPOL=NPOL, NCHAN=NCHAN, NBIN=NBIN, DM=DM)
    table.update(POL_TYPE="AABBCRCI", EPOCHS="VALID")
    with path.open("wb") as file:
        file.write((primary.tostring() + table.tostring()).encode())
        for period in periods:
            row["PERIOD"] = period
            row["OFFS_SUB"] += 17 * period
            file.write(row.tobytes())


def peak_megabytes(path: str) -> tuple[float, float]:
    """The process's peak resident memory (NaN except on Linux), and the reader's allocations."""
    open_spectrum(path, subints=0)
    tracemalloc.start()
    open_spectrum(path)
    allocated = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    # Unlike getrusage, this does not inherit the peak of the parent process.
    status = Path("/proc/self/status")
    resident = status.read_text().partition("VmHWM:")[2].split()[0] if status.exists() else "nan"
    return float(resident) * 1024 / 1e6, allocated


def _cleaned_and_weighted(path: Path) -> tuple[str, str, str, bool]:
    """As a track opens it. Each row needs noise of its own, and some channels are loud."""
    write_timer(path, PERIOD * (1 + DRIFTS["tight orbit"] * np.arange(NSUB)), _noise)
    ours, plain = fastest(
        lambda: open_lazily(path, clean=True, by_noise=True).load(),
        lambda: np.fromfile(path, ">i2").astype(np.float32),
        repeats=3,
    )
    measured = f"{ours / plain:.1f} × a plain read ({ours:.2f} s against {plain:.2f} s)"
    return "open Timer, with cleaning and noise weights", measured, "≤ 4 ×", ours <= 4 * plain


def _one_epoch(folder: Path) -> Iterator[tuple[str, str, str, bool]]:
    campaigns.write_campaign(folder, 1)
    save(open_spectrum(folder / "0000.ar"), folder / "0000.nc")
    for name, path in ("Timer", folder / "0000.ar"), ("netCDF", folder / "0000.nc"):
        read, profile = partial(open_masked, path, {}, Masking()), cProfile.Profile()
        (seconds,) = fastest(read)
        profile.runcall(read)
        calls = sum(entry.callcount for entry in profile.getstats())
        measured = f"{calls} Python calls ({1000 * seconds:.1f} ms)"
        yield f"read and clean one epoch, {name}", measured, "< 3500", calls < 3500


def run(folder: Path) -> Iterator[tuple[str, str, str, bool]]:
    yield from _one_epoch(folder)
    path = folder / "scan.ar"
    for name, write in (("Timer", write_timer), ("PSRFITS", write_psrfits)):
        for orbit, drift in DRIFTS.items():
            periods = PERIOD * (1 + drift * np.arange(10 * NSUB))
            write(path, periods[:NSUB])
            ours, plain = fastest(
                lambda: open_spectrum(path), lambda: np.fromfile(path, ">i2").astype(np.float32)
            )
            measured = f"{ours / plain:.1f} × a plain read ({ours:.2f} s against {plain:.2f} s)"
            yield f"open {name}, {orbit}", measured, "≤ 4 ×", ours <= 4 * plain
        if name == "Timer":
            yield _cleaned_and_weighted(path)
        short = in_new_process("reading", "peak_megabytes", str(path))
        write(path, periods)
        long = in_new_process("reading", "peak_megabytes", str(path))
        for kind, before, after in zip(("resident", "allocated"), short, long, strict=True):
            if np.isfinite(before):
                case = f"{name} at ten times the length, {kind} memory"
                measured = f"{after / before - 1:+.0%} ({before:.0f} MB to {after:.0f} MB)"
                yield case, measured, "< 20%", after < 1.2 * before
