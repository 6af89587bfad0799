import numpy as np
import pytest

import pulsemorph as pm
from pulsemorph.tracking.campaign import simulate_campaign

HOSTILE = r"<script>alert(1)</script> $\nope$ $$x$$ {a}"


@pytest.fixture(scope="session")
def folded():
    """A pulse on phase 0, off the header's DM, with a baseline and a gain in each channel."""
    da = pm.simulate(
        nchan=64,
        nbin=128,
        period=0.5,
        dm=52,
        dm_incoherent=50,
        arrival_time=0.498,
        burst_width=0.006,
        scattering_timescale=0.01,
        snr=120,
        seed=1,
    )
    rng = np.random.default_rng(1)
    return da * rng.uniform(0.9, 1.1, (64, 1)) + rng.uniform(0, 500, (64, 1))


@pytest.fixture(scope="session")
def fit(folded):
    return folded.fitburst.fit(components=1)


@pytest.fixture(scope="session")
def double():
    da = pm.simulate(nchan=32, arrival_time=[0.05, 0.07], burst_width=2e-3, snr=80, seed=2)
    return da, da.fitburst.fit(components=2, spectrum="rpl")


@pytest.fixture(scope="session")
def track(tmp_path_factory):
    paths, par = simulate_campaign(tmp_path_factory.mktemp("campaign"), epochs=10, nchan=32)
    broken = paths[0].with_name("broken.ar")
    broken.write_text("not an archive")
    return pm.track([*paths, broken], par=par, components=2)
