"""Sends a run to InfluxDB while it goes on, from a thread that the run never waits for."""

import datetime as dt
import math
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from market.errors import InputError
from simulators.stores.influx.sender import Sender
from simulators.stores.influx.target import Target

# At the end of a run, the server may be this far behind a pace of one batch per `PACE_S`.
GRACE_S = 6.0
PACE_S = 1.5
LAST_RETRIES_S = 1.5
_POLL_S = 0.05


class InfluxStream:
    """Sends every finished day in the folder, so a resumed run makes up for earlier gaps."""

    def __init__(self, folder: Path, settings: Mapping[str, Any]) -> None:
        """`settings` is the study's [influxdb] table, already checked."""
        self._sender = Sender(folder, Target.from_settings(settings), patience_s=math.inf)
        self._news = threading.Event()
        self._closing = False
        # A daemon, so that a request that hangs cannot keep the process alive.
        self._thread = threading.Thread(target=self._work, name="influxdb", daemon=True)
        self._thread.start()

    def day_stored(self, day: dt.date) -> None:
        """Wakes the thread, which finds the day on disk. Never blocks or raises."""
        self._news.set()

    def close(self) -> list[str]:
        """Waits for as long as the server keeps pace. Returns lines for the terminal."""
        self._closing = True
        self._news.set()
        self._sender.hurry(LAST_RETRIES_S)
        try:
            self._wait_while_keeping_pace()
        finally:
            self._sender.stop()
        return self._sender.summary()

    def _wait_while_keeping_pace(self) -> None:
        left_s = GRACE_S
        while self._thread.is_alive() and left_s > 0:
            batches, started = self._sender.batches, time.monotonic()
            self._thread.join(_POLL_S)
            if self._sender.waits_for_server:  # reading a large day is not the server's fault
                left_s -= time.monotonic() - started
            left_s = min(GRACE_S, left_s + PACE_S * (self._sender.batches - batches))

    def _work(self) -> None:
        is_last_pass = False
        while not (is_last_pass or self._sender.stopped):
            self._news.wait()
            self._news.clear()
            is_last_pass = self._closing
            try:
                self._sender.send_finished_days()
            except InputError as error:
                self._sender.stop(str(error))
            except Exception as error:  # whatever it is, it must not end the study
                self._sender.stop(f"Sending failed with {type(error).__name__}.")
