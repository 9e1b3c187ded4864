from pathlib import Path

import pytest

from scenarios.inputs.feeders.formats.load import load_feeder


@pytest.fixture(scope="session")
def ieee69():
    return load_feeder("ieee69", base=Path()).feeder
