from dataclasses import replace

import pytest

import pulsemorph as pm
from benchmarks.validation import eclipses
from pulsemorph.tracking.campaign import simulate_campaign


@pytest.fixture(scope="session")
def campaign(tmp_path_factory):
    """Sixteen small archives and their par file."""
    return simulate_campaign(tmp_path_factory.mktemp("campaign"), 16, nchan=64)


@pytest.fixture(scope="session")
def tracked(campaign):
    return pm.track(*campaign)


@pytest.fixture(scope="session")
def eclipsed():
    """Forty sub-integrations across an eclipse, and their track."""
    binary = replace(eclipses.SUBINTS, epochs=40, step=1 / 480, tail=0, scatter=0.1)
    observation = eclipses.observe(binary, 0)
    observation.spectra.attrs["telescope"] = "GBT"
    return observation, observation.track(scattering=False, clean=False)
