import pytest

from tests.cosim.studies import ERRORS, run, write_study


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """Two days of two prosumers, with forecast errors and an import fee."""
    fee = "[market]\nimport_fee_per_mwh = 12\n"
    return write_study(tmp_path_factory.mktemp("study"), more=ERRORS + fee)


@pytest.fixture(scope="session")
def results(study, tmp_path_factory):
    return run(study, tmp_path_factory.mktemp("results") / "run")
