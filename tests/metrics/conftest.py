import itertools

import pytest

from simulators.stores.influx import sender
from tests.metrics.servers import Influx, Scripted

_numbers = itertools.count()


@pytest.fixture(autouse=True)
def no_credentials_and_short_pauses(monkeypatch):
    for name in ("V2_TOKEN", "V2_ORG"):
        monkeypatch.delenv(f"INFLUXDB_{name}", raising=False)
    for name in ("TOKEN", "USER", "PASSWORD"):
        monkeypatch.delenv(f"GRAFANA_{name}", raising=False)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr(sender, "FIRST_PAUSE_S", 0.01)


@pytest.fixture(scope="session")
def influx(tmp_path_factory):
    with Influx(tmp_path_factory.mktemp("influxdb")) as server:
        yield server


@pytest.fixture
def database(influx):
    name = f"db{next(_numbers)}"
    influx.query(f"CREATE DATABASE {name}")
    return name


@pytest.fixture
def scripted():
    servers = []

    def start(respond):
        servers.append(Scripted(respond))
        return servers[-1]

    yield start
    for server in servers:
        server.close()
