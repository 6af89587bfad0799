"""Where the fields of a Timer archive lie, for the reader and the writer."""

from functools import lru_cache

import numpy as np

# The bits of `corrected`, and that of `calibrated`.
FARADAY_CORRECTED, PARALLACTIC_CORRECTED, DEDISPERSED = 0x01, 0x04, 0x10
CALIBRATED = 0x02
BASES = {0: "CIRC", 1: "LIN"}
STOKES_MODE = 6
# The correlator mode gives the number of products and their kind.
MODES = {0: (1, "INTEN"), 1: (2, "AABB"), 2: (4, "AABBCRCI"), 5: (1, "INTEN"), 6: (4, "IQUV")}


def _record(size: int, **fields: tuple[str, int]) -> np.dtype:
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype(
        {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
    )


HEADER = _record(
    1024,
    fraction=(">f8", 104),
    mjd=(">i4", 112),
    coord_type=("S8", 136),
    source=("S16", 144),
    ra=(">f8", 160),
    dec=(">f8", 168),
    period=(">f8", 184),
    dm=(">f4", 192),
    nbin=(">i4", 208),
    duration=(">f4", 216),
    nsub=(">i4", 232),
    nchan=(">i4", 248),
    telescope=("S16", 264),
    predictor_bytes=(">i4", 296),
    ephemeris_bytes=(">i4", 300),
    centre_freq=(">f8", 336),
    bandwidth=(">f8", 344),
    mode=(">i4", 364),
    basis=(">i4", 376),
    npol=(">i4", 396),
    rm=(">f4", 496),
    corrected=(">i4", 624),
    calibrated=(">i4", 628),
    obstype=(">i4", 632),
    weighted=(">i4", 684),
    backend=("S8", 820),
    backend_bytes=(">u4", 828),
)

ROW_HEADER = _record(
    128,
    mjd=(">i4", 12),
    fraction=(">f8", 16),
    period=(">f8", 32),
    version=(">f4", 56),
    duration=(">f8", 72),
)


@lru_cache
def profile_record(nbin: int) -> np.dtype:
    head = [("freq", ">f4"), ("nbin", ">i4"), ("product", ">i4"), ("weight", ">f4")]
    return np.dtype([*head, ("scale", ">f4"), ("offset", ">f4"), ("counts", ">u2", (nbin,))])


def bandpass_values(nchan: int, npol: int) -> int:
    """How many floats lie between a row's header and its profiles."""
    return nchan * (1 + 2 * npol)
