from dataclasses import replace

import pytest

from scenarios.inputs.study import feeder
from tests.prosumers.street import FEEDER


@pytest.fixture(autouse=True, scope="package")
def _street_read_once():
    """Reading the feeder takes longer than most of these tests."""
    load_feeder, known = feeder.load_feeder, {}

    def remembering(name, base, **options):
        if name != "feeder.csv":
            return load_feeder(name, base=base, **options)
        assert (base / name).read_text() == FEEDER
        if (key := repr(options)) not in known:
            known[key] = load_feeder(name, base=base, **options)
        return replace(known[key], files=[base / name])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(feeder, "load_feeder", remembering)
        yield
