"""The Compose files agree with each other and with the code. No container is started."""

import os
import re
import shutil
import stat
import subprocess

import pytest
import yaml

from scenarios.present.grafana.install import DASHBOARDS
from scenarios.present.grafana.source import NAME, SOURCE_UID
from simulators.stores.influx.target import DEFAULT_BUCKET
from tests.shared import ROOT

DEPLOY = ROOT / "deploy"


def read(path):
    return yaml.safe_load((DEPLOY / path).read_text())


def test_services_are_pinned_local_checked_and_persistent():
    compose = read("compose.yaml")
    for service in compose["services"].values():
        assert re.search(r":\d+\.\d+\.\d+$", service["image"])
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        assert service["healthcheck"]["test"]
        sources = [volume.split(":")[0] for volume in service["volumes"]]
        assert all(name in compose["volumes"] or (DEPLOY / name).is_dir() for name in sources)
        assert set(sources) & set(compose["volumes"])


def test_provisioning_matches_the_services_and_dashboards():
    influxdb, grafana = read("compose.yaml")["services"].values()
    (source,) = read("grafana/provisioning/datasources/twoloop.yaml")["datasources"]
    (provider,) = read("grafana/provisioning/dashboards/twoloop.yaml")["providers"]
    bucket = influxdb["environment"]["DOCKER_INFLUXDB_INIT_BUCKET"]
    assert source["jsonData"]["dbName"] == bucket == DEFAULT_BUCKET
    assert (source["uid"], provider["folderUid"]) == (SOURCE_UID, NAME)
    variable = source["secureJsonData"]["httpHeaderValue1"].removeprefix("Token $")
    token = influxdb["environment"]["DOCKER_INFLUXDB_INIT_ADMIN_TOKEN"]
    assert grafana["environment"][variable] == token
    mounts = {inside: host for host, inside, *_ in (v.split(":") for v in grafana["volumes"])}
    assert (DEPLOY / mounts[provider["options"]["path"]]).samefile(DASHBOARDS)


def test_grafana_keeps_its_bundled_plugin():
    environment = read("compose.yaml")["services"]["grafana"]["environment"]
    assert environment["GF_PLUGINS_PREINSTALL_AUTO_UPDATE"] == "false"
    assert environment["GF_PLUGINS_PREINSTALL_DISABLED"] == "true"


@pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")
def test_the_script_makes_private_secrets_once(tmp_path):
    script = shutil.copy(DEPLOY / "up.sh", tmp_path)
    docker = tmp_path / "docker"
    docker.write_text('#!/bin/sh\necho "$* token=$INFLUXDB_V2_TOKEN" > called\n')
    docker.chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "INFLUXDB_V2_TOKEN": "another"}

    def up():
        done = subprocess.run(script, env=environment, capture_output=True, text=True, check=True)
        return done.stdout, (tmp_path / ".env").read_text()

    output, content = up()
    assert up() == (output, content)
    assert stat.S_IMODE((tmp_path / ".env").stat().st_mode) == 0o600
    assert (tmp_path / "called").read_text() == "compose up --detach --wait token=\n"
    secrets = dict(line.split("=") for line in content.splitlines())
    assert set(secrets) == set(re.findall(r"\$\{(\w+)", (DEPLOY / "compose.yaml").read_text()))
    assert len(set(secrets.values())) == 3
    assert all(len(secret) == 48 and secret not in output for secret in secrets.values())
