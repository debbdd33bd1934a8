import os
import signal
from pathlib import Path

import pytest

# Test workers and their children share few cores; BLAS threads would only fight over them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Each command that a test starts would otherwise compile the whole package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# A shell starts a background job deaf to Ctrl-C, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def cases():
    """The folder that holds pglib/ and expected.json."""
    folder = os.environ.get("NASHGRID_CASES")
    if not folder:
        pytest.skip("set NASHGRID_CASES to a folder with pglib/ and expected.json")
    return Path(folder)
