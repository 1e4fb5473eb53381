import matplotlib
import numpy as np
import pytest

matplotlib.use("Agg")


def pytest_addoption(parser):
    parser.addoption("--problems", type=int, default=0, help="seeds for each randomised test")


def pytest_generate_tests(metafunc):
    """A test marked `seeds(n, ...)` runs on n seeds, or on as many as `--problems` asks for.

    Further arguments are seeds that have shown a fault, and always run.
    """
    if marker := metafunc.definition.get_closest_marker("seeds"):
        count, *telling = marker.args
        seeds = {*range(metafunc.config.getoption("problems") or count), *telling}
        metafunc.parametrize("seed", sorted(seeds))


def pytest_configure(config):
    config.addinivalue_line("markers", "seeds(n): run on n seeded random problems")


@pytest.fixture
def quiet_numpy():
    """As in a solve, where infinities are ordinary values."""
    with np.errstate(all="ignore"):
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
