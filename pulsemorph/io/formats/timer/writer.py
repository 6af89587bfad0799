"""Writing total intensity as a Timer archive."""

import math
from fractions import Fraction
from pathlib import Path

import numpy as np

from pulsemorph.io.common.sky import from_sexagesimal
from pulsemorph.io.folded.archive import Archive, quantise
from pulsemorph.io.formats.timer import layout
from pulsemorph.spectra.contract import SECONDS_PER_DAY


def write_timer(archive: Archive, path: Path) -> None:
    ephemeris, nchan = archive.attrs["ephemeris"].encode(), archive.freq.size
    # Timer has no field for the backend's delay, so the epochs carry it into arrival times.
    epochs = [e + Fraction(archive.backend_delay) / SECONDS_PER_DAY for e in archive.epochs]
    with path.open("wb") as file:
        file.write(_header(archive, epochs[0], len(ephemeris)) + ephemeris)
        for index, epoch in enumerate(epochs):
            times = {"period": archive.periods[index], "duration": archive.durations[index]}
            file.write(_packed(layout.ROW_HEADER, version=1.1, **times, **_date(epoch)))
            row = archive.read_row(index)
            bandpass = np.ones(layout.bandpass_values(nchan, 1), ">f4")
            bandpass[:nchan] = row.weights
            counts, steps, offsets = quantise(row.values, 0, 2**16 - 1)
            profiles = _packed(
                layout.profile_record(archive.nbin),
                nchan,
                freq=row.freq,
                nbin=archive.nbin,
                weight=row.weights,
                scale=1 / steps,
                offset=offsets,
                counts=counts,
            )
            file.write(bandpass.tobytes() + profiles)


def _header(archive: Archive, start: Fraction, ephemeris_bytes: int) -> bytes:
    attrs, nchan = archive.attrs, archive.freq.size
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
        npol=1,
        corrected=layout.DEDISPERSED * archive.dedispersed,
        weighted=1,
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
