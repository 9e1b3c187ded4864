"""Real servers and scripted ones, all on loopback."""

import json
import shutil
import socket
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

import pytest
import requests

INFLUX_CONFIG = """
reporting-enabled = false
bind-address = "127.0.0.1:{rpc_port}"
[meta]
dir = "{folder}/meta"
[data]
dir = "{folder}/data"
wal-dir = "{folder}/wal"
[monitor]
store-enabled = false
[http]
bind-address = "127.0.0.1:{port}"
auth-enabled = {auth}
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Process:
    def __init__(self, folder, program, package):
        if shutil.which(program) is None:
            pytest.skip(f"needs {program} from Debian's package {package}")
        self.folder = folder
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.command = [program]

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log)
        try:
            wait_until(self._answers)
        except BaseException:
            self.kill()
            raise
        return self

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        try:
            return requests.get(f"{self.url}/ping", timeout=5).ok
        except requests.RequestException:
            return False

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class Influx(Process):
    def __init__(self, folder, login=None):
        super().__init__(folder, "influxd", "influxdb")
        version = subprocess.run(["influxd", "version"], capture_output=True, text=True).stdout
        if " v1." not in version:
            pytest.skip(f"needs InfluxDB 1.x, not {version.strip()}")
        self.login = login
        config = folder / "influxdb.conf"
        auth = "true" if login else "false"
        config.write_text(
            INFLUX_CONFIG.format(folder=folder, port=self.port, rpc_port=free_port(), auth=auth)
        )
        self.command += ["-config", str(config)]

    def query(self, statement, database=None):
        """The series of the answer."""
        form = {"q": statement, "db": database, "epoch": "ms"}
        answer = requests.post(f"{self.url}/query", data=form, auth=self.login, timeout=60)
        assert answer.ok, answer.text
        (result,) = answer.json()["results"]
        assert "error" not in result, (statement, result)
        return result.get("series", [])

    def rows(self, measurement, database):
        """Each point as a dictionary, without what it lacks."""
        return [
            {key: v for key, v in zip(series["columns"], row, strict=True) if v is not None}
            for series in self.query(f'SELECT * FROM "{measurement}"', database)
            for row in series["values"]
        ]


class VictoriaMetrics(Process):
    def __init__(self, folder, *flags):
        super().__init__(folder, "victoria-metrics", "victoria-metrics")
        self.command += [
            f"-httpListenAddr=127.0.0.1:{self.port}",
            f"-storageDataPath={folder}/data",
            *flags,
        ]

    def export(self, metric):
        requests.get(f"{self.url}/internal/force_flush", timeout=60).raise_for_status()
        query = {"match[]": metric, "start": 1}
        answer = requests.get(f"{self.url}/api/v1/export", params=query, timeout=60)
        return [json.loads(line) for line in answer.content.splitlines()]


class Request(NamedTuple):
    method: str
    path: str
    query: dict
    headers: dict
    body: bytes


class Scripted:
    """Answers with `respond(request)`: a status, a body (text or JSON) and optional headers."""

    def __init__(self, respond):
        self.requests = seen = []

        class Handler(BaseHTTPRequestHandler):
            def answer(self):
                url = urlsplit(self.path)
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                query = dict(parse_qsl(url.query))
                seen.append(request := Request(self.command, url.path, query, self.headers, body))
                status, content, *headers = respond(request)
                data = (content if isinstance(content, str) else json.dumps(content)).encode()
                self.send_response(status)
                for name, value in {"Content-Length": len(data), **dict(*headers)}.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(data)

            do_GET = do_POST = do_PUT = answer

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, args=(0.01,), daemon=True).start()

    @property
    def writes(self):
        return [request for request in self.requests if request.method == "POST"]

    def close(self):
        self.server.shutdown()
        self.server.server_close()


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "still waiting after a minute"
        time.sleep(0.02)
