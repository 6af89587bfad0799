import os
from pathlib import Path

import dask
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from pulsemorph.spectra import safeguards

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
SHARED = Path(os.environ.get("PULSEMORPH_TEST_DATA", ROOT.parent / "shared"))


@pytest.fixture(scope="session")
def shared():
    """The folder of real files and other programs' output, which the project does not hold."""
    if not (SHARED / "data").is_dir():
        pytest.skip(f"no test data in {SHARED}; set PULSEMORPH_TEST_DATA")
    return SHARED


@pytest.fixture(autouse=True)
def no_remembered_spectra():
    """Tests share seeds, so one test's noise could be known by another test's DM."""
    safeguards._recent.clear()


@pytest.fixture
def rng():
    return np.random.default_rng(20240801)


@pytest.fixture
def no_compute():
    """A context in which any dask computation fails the test."""

    def refuse(*args, **kwargs):
        raise AssertionError("a lazy array was computed")

    return lambda: dask.config.set(scheduler=refuse)
