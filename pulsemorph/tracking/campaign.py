"""A simulated campaign on a binary pulsar like PSR J2108+4516, as CHIME/Pulsar archives.

The spin and the orbit are near that pulsar's. The changes in DM and scattering, and the eclipse,
are illustrative.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from pulsemorph.io.common.atomic import replacing
from pulsemorph.io.folded.writing import write_archive
from pulsemorph.io.text.par import parse_par
from pulsemorph.model.simulation import simulate
from pulsemorph.tracking.timing.orbit import Ephemeris, orbit_columns

PERIOD, DM, ORBIT, FIRST_MJD = 0.5772, 83.5, 269.4, 59000.3
PAR = f"""\
PSRJ J2108+4516
RAJ 21:08:23.3
DECJ +45:16:25
F0 {1 / PERIOD:.9f}
PEPOCH 59000
DM {DM}
BINARY DD
PB {ORBIT}
T0 58692.8
A1 856.3
OM 27.0
ECC 0.087
"""


def simulate_campaign(
    folder: str | os.PathLike[str], epochs: int, seed: int = 0, nchan: int = 1024
) -> tuple[list[Path], Path]:
    """Write the archives, pulsar.par and truth.csv. Return the archives' paths and the par's."""
    folder, rng = Path(folder), np.random.default_rng(seed)
    truth = _truth(epochs, rng)
    paths = []
    for number, row in enumerate(truth.itertuples()):
        da = simulate(
            nchan=nchan,
            period=PERIOD,
            dm_incoherent=DM,
            dm=row.dm,
            scattering_timescale=row.scattering_timescale,
            arrival_time=rng.uniform(0, PERIOD) + np.array([0, 0.022]),
            burst_width=[0.005, 0.008],
            amplitude=[0, -0.3],
            spectral_index=[-1.5, -2.0],
            snr=row.snr or 1e-3,
            scintillation_bandwidth=3.0,
            seed=rng,
        )
        da /= da.std()
        da[rng.random(nchan) < 0.1] = np.nan
        da[rng.integers(nchan, size=5)] *= 8
        da = da.assign_coords(mjd=row.mjd, align_freq=600.0, duration=900.0)
        da.attrs |= {"source": "J2108+4516", "telescope": "CHIME"}
        paths.append(folder / f"epoch_{number:04d}.ar")
        write_archive(da, paths[-1], format="timer")
    with replacing(folder / "pulsar.par") as temporary:
        temporary.write_text(PAR)
    with replacing(folder / "truth.csv") as temporary:
        truth.assign(file=[path.name for path in paths], format_version=1).to_csv(
            temporary, index=False
        )
    return paths, folder / "pulsar.par"


def _truth(epochs: int, rng: np.random.Generator) -> pd.DataFrame:
    """Around conjunction, the companion's wind adds DM and scattering, and hides the pulsar."""
    mjd = FIRST_MJD + np.linspace(0, 2 * ORBIT, epochs, endpoint=False) + rng.uniform(0, 1, epochs)
    orbit = orbit_columns(Ephemeris.from_par(parse_par(PAR)), mjd)
    away = (orbit["orbital_phase"] - orbit["conjunction_phase"] + 0.5) % 1 - 0.5
    wind = np.exp(-0.5 * (away / 0.13) ** 2) * rng.lognormal(0, 0.15, epochs)
    tau = 0.002 * 60**wind
    snr = 110 * rng.lognormal(0, 0.2, epochs) / np.sqrt(1 + tau / 0.008)
    return pd.DataFrame(
        {
            "mjd": mjd,
            "dm": DM + 3 * wind + rng.normal(0, 0.05, epochs),
            "scattering_timescale": tau,
            "snr": np.where(np.abs(away) < 0.05, 0, snr),
        }
    )
