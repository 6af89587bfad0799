"""Writing total intensity, or Stokes parameters, as a Timer archive."""

import math
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from pulsemorph.io.common.sky import from_sexagesimal
from pulsemorph.io.folded.archive import Archive, quantise
from pulsemorph.io.formats.timer import layout
from pulsemorph.spectra.contract import SECONDS_PER_DAY


def write_timer(archive: Archive, path: Path) -> None:
    ephemeris, nchan = archive.attrs["ephemeris"].encode(), archive.freq.size
    npol = 4 if archive.polarimetry else 1
    # Timer has no field for the backend's delay, so the epochs carry it into arrival times.
    epochs = [e + Fraction(archive.backend_delay) / SECONDS_PER_DAY for e in archive.epochs]
    with path.open("wb") as file:
        file.write(_header(archive, epochs[0], len(ephemeris)) + ephemeris)
        for index, epoch in enumerate(epochs):
            times = {"period": archive.periods[index], "duration": archive.durations[index]}
            file.write(_packed(layout.ROW_HEADER, version=1.1, **times, **_date(epoch)))
            row = archive.read_row(index)
            bandpass = np.ones(layout.bandpass_values(nchan, npol), ">f4")
            bandpass[:nchan] = row.weights
            counts, steps, offsets = quantise(row.planes.reshape(-1, archive.nbin), 0, 2**16 - 1)
            profiles = _packed(
                layout.profile_record(archive.nbin),
                npol * nchan,
                freq=np.tile(row.freq, npol),
                product=np.repeat(np.arange(npol), nchan),
                nbin=archive.nbin,
                weight=np.tile(row.weights, npol),
                scale=1 / steps,
                offset=offsets,
                counts=counts,
            )
            file.write(bandpass.tobytes() + profiles)


def _header(archive: Archive, start: Fraction, ephemeris_bytes: int) -> bytes:
    attrs, nchan = archive.attrs, archive.freq.size
    state: dict[str, Any] = {"npol": 1, "corrected": layout.DEDISPERSED * archive.dedispersed}
    if stated := archive.polarimetry:
        state |= {"npol": 4, "mode": layout.STOKES_MODE, "basis": 1, "rm": stated.rm_header}
        state["corrected"] |= layout.FARADAY_CORRECTED * bool(stated.rm_removed)
        parallactic = stated.attrs.get("parallactic_corrected", 0)
        state["corrected"] |= layout.PARALLACTIC_CORRECTED * parallactic
        state["calibrated"] = layout.CALIBRATED * stated.attrs.get("polarisation_calibrated", 0)
    return _packed(
        layout.HEADER,
        **_date(start),
        coord_type=b"05",
        source=attrs["source"].encode()[:15],
        telescope=attrs["telescope"].encode()[:15],
        ra=math.radians(15 * from_sexagesimal(attrs["ra"] or "0")),
        dec=math.radians(from_sexagesimal(attrs["dec"] or "0")),
        period=archive.periods[0],
        dm=archive.dm,
        nbin=archive.nbin,
        duration=archive.durations[0],
        nsub=len(archive.epochs),
        nchan=nchan,
        ephemeris_bytes=ephemeris_bytes,
        centre_freq=archive.centre_freq,
        bandwidth=(archive.channel_width or 0) * nchan,
        weighted=1,
        **state,
    )


def _date(mjd: Fraction) -> dict[str, float]:
    return {"mjd": math.floor(mjd), "fraction": float(mjd % 1)}


def _packed(dtype: np.dtype, count: int = 1, /, **fields: object) -> bytes:
    # NumPy leaves the gaps between fields unset when it copies records, but not in a buffer.
    buffer = bytearray(dtype.itemsize * count)
    records = np.frombuffer(buffer, dtype)
    for name, value in fields.items():
        records[name] = value
    return bytes(buffer)
