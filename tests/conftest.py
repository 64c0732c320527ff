import os
from pathlib import Path

import pytest

os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # For tests that import onnxruntime themselves.


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings. Tests that ask for it skip when there is none."""
    folder = os.environ.get("FECGNET_DATA")
    if not folder:
        pytest.skip("set FECGNET_DATA to a folder of PhysioNet recordings to run this test")
    return Path(folder).resolve()
