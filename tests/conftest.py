import os
from pathlib import Path

import pytest
from hypothesis import settings

# Test processes run side by side, and BLAS threads would only fight them for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("steinman", derandomize=True, deadline=None, database=None)
settings.load_profile("steinman")


@pytest.fixture(scope="session")
def shared():
    """The folder of published figures and real data that lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the folder ../shared, with reference figures and real data, is absent")
    return folder
