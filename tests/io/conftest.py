import re
from contextlib import contextmanager

import pytest

from pulsemorph.errors import FormatError


@pytest.fixture
def path(tmp_path):
    """A name that says nothing of the format, with every character that has broken a reader."""
    return tmp_path / "J0000+00 [día 1] 12:30.dat"


@pytest.fixture
def refused():
    """A context that must raise a FormatError which starts with `path` and matches `cause`."""

    @contextmanager
    def context(path, cause):
        with pytest.raises(FormatError, match=f"(?s)^{re.escape(str(path))}: .*{cause}"):
            yield

    return context
