import pytest

import pulsemorph as pm
from pulsemorph.tracking.campaign import simulate_campaign


@pytest.fixture(scope="session")
def campaign(tmp_path_factory):
    """Sixteen small archives and their par file."""
    return simulate_campaign(tmp_path_factory.mktemp("campaign"), 16, nchan=64)


@pytest.fixture(scope="session")
def tracked(campaign):
    return pm.track(*campaign)
