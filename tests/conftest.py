import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from lppg_nb._operators import multilevel

matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(20261221)


@pytest.fixture
def fft_only(monkeypatch):
    """Make even tiny built-in operators take the FFT path."""
    monkeypatch.setattr(multilevel, "DENSE_ENTRIES", 0)
