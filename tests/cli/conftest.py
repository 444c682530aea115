import pytest
from support import PRIORS, TINY, run


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LENSTILE_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    """The settings that invert a simulation of the tiny lens."""
    directory = tmp_path_factory.mktemp("tiny")
    run("simulate", directory, TINY)
    return {**TINY, "image.file": directory / "image.fits"}


@pytest.fixture(scope="session")
def fitted(tiny, tmp_path_factory):
    """The directory of an unbroken fit to it, and its summary."""
    directory = tmp_path_factory.mktemp("fitted")
    return directory, run("fit", directory, {**tiny, **PRIORS})
