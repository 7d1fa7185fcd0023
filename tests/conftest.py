import gc
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# The cache is given no room, or a test that compares two runs would compare one with itself.
_CACHE = tempfile.TemporaryDirectory(prefix="fixedlink-cache-")
os.environ.update(FIXEDLINK_CACHE=_CACHE.name, FIXEDLINK_CACHE_GIB="0")

# The workers fill the cores already, and BLAS's threads would only spin against them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each child process compiles the package again
gc.set_threshold(50_000)  # as the command line does: the libraries' many objects are never garbage


def pytest_collection_modifyitems(items):
    """One worker compiles the kernels while the others run what needs none, so none is compiled twice."""
    first = ("coupling/test_room", "formats/", "gis/", "numerics/", "economy/", "network/test_assignment")
    items.sort(key=lambda item: [*(not item.nodeid.startswith(f"tests/{own}") for own in first)])


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "japan").is_dir():
        pytest.skip("needs the reference data in ../shared")
    return folder
