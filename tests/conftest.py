import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def reference():
    """The folder of reference material that is not part of the project."""
    if "MTRL_REFERENCE" not in os.environ:
        pytest.skip("MTRL_REFERENCE does not name the folder of reference material")
    return Path(os.environ["MTRL_REFERENCE"]).resolve()


@pytest.fixture(autouse=True)
def _own_data_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("MTRL_DATA", str(tmp_path_factory.getbasetemp() / "no-suite-data"))
