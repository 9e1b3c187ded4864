"""Results on their way from a worker."""

import contextlib
import os
import socket
import threading
import time

from scenarios.studies.batch import cluster as clusters
from simulators.stores.parquet import scratch_folder, write_together
from tests.cluster import running_cluster

BYTES_PER_SECOND, CHUNK = 1_000_000, 10_000


@contextlib.contextmanager
def slow_link(address):
    """A relay on loopback to that port of loopback. Gives its own address."""

    def relay(source, sink):
        with contextlib.suppress(OSError), source, sink:
            while chunk := source.recv(CHUNK):
                sink.sendall(chunk)
                time.sleep(len(chunk) / BYTES_PER_SECOND)

    def serve():
        with contextlib.suppress(OSError):
            while True:
                near = server.accept()[0]
                far = socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])))
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=relay, args=ends, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield f"tcp://127.0.0.1:{server.getsockname()[1]}"


def test_a_download_may_outlast_every_time_out(tmp_path, monkeypatch, capsys):
    def noise(name, size):
        return os.urandom(size)

    sizes = {"large": 3 * BYTES_PER_SECOND, "small": 10, "faulty": -1}
    with (
        running_cluster(tmp_path, workers=1) as started,
        slow_link(started.address) as address,
        clusters.remote_cluster(address) as cluster,
    ):
        monkeypatch.setattr(clusters, "CONNECT_SECONDS", 0.5)
        monkeypatch.setattr(clusters, "SLOW_DOWNLOAD_SECONDS", 1)
        results = dict(cluster.map(noise, sizes.items()))
    assert isinstance(results.pop("faulty"), ValueError)
    assert {name: len(result) for name, result in results.items()} == {"large": 3e6, "small": 10}
    assert capsys.readouterr().err.count("Still downloading the results of large") == 1


def test_only_scratch_is_written_without_waiting_for_the_disk(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", synced.append)
    with scratch_folder() as scratch:
        for folder, count in ((scratch, 0), (tmp_path, 2)):  # the file, and its folder
            write_together({folder / "file": lambda stream: stream.write(b"text")})
            assert ((folder / "file").read_bytes(), len(synced)) == (b"text", count)
