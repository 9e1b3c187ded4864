"""Sends stored days in bounded batches, with backoff, and keeps count of what has arrived."""

import datetime as dt
import itertools
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from simulators.stores.influx.failures import Refused, Unavailable
from simulators.stores.influx.points import MAX_DEVICES, RunPoints
from simulators.stores.influx.target import Target
from simulators.stores.layout import finished_days
from simulators.stores.reading import check_day

if TYPE_CHECKING:
    from simulators.stores.influx.server import Server

BATCH_POINTS = 5_000
BATCH_BYTES = 1_000_000  # below the usual limit of a proxy
FIRST_PAUSE_S = 0.25
LONGEST_PAUSE_S = 30.0


class Sender:
    """One thread calls `send_finished_days`; others may watch it, `hurry` it and `stop` it."""

    def __init__(self, folder: Path, target: Target, *, patience_s: float) -> None:
        """`patience_s` is how long one batch is tried again before giving up."""
        self.folder = folder
        self.target = target
        self.sent_days: set[dt.date] = set()
        self.batches = 0
        self.waits_for_server = False
        self.stopped = False
        self._patience_s = patience_s
        self._points = 0
        self._devices = 0
        self._problem = ""
        self._wake = threading.Event()

    def send_finished_days(self) -> None:
        """Sends the days not yet sent, oldest first. What stops it is kept for `summary`."""
        try:
            if days := self.unsent_days():
                self._send(days)
        except Refused as refusal:
            self.stop(f"The write was refused: {refusal}")
        except Unavailable:
            self.stop(self._problem)

    def unsent_days(self) -> list[dt.date]:
        return [day for day in finished_days(self.folder) if day not in self.sent_days]

    def hurry(self, patience_s: float) -> None:
        """Ends the current pause, and gives up sooner from now on."""
        self._patience_s = patience_s
        self._wake.set()

    def stop(self, problem: str = "") -> None:
        if not self.stopped:
            self.stopped = True
            self._problem = problem or self._problem or "The server is too slow or does not answer."
        self._wake.set()

    def summary(self) -> list[str]:
        """Lines for the terminal: what has arrived, and how to send the rest."""
        sent, unsent = len(self.sent_days), self.unsent_days()
        place = f"bucket {self.target.bucket!r} at {self.target.url}"
        if unsent:
            span = str(unsent[0]) if len(unsent) == 1 else f"{unsent[0]} to {unsent[-1]}"
            lines = [
                f"InfluxDB: {len(unsent)} of {_days(sent + len(unsent))} unsent ({span}), "
                f"meant for {place}.",
                self._problem,
                "The results are stored. Send them with:",
                f"  {self.target.publish_command(self.folder)}",
            ]
        else:
            lines = [f"InfluxDB: sent {_days(sent)} ({self._points:,} points) to {place}."]
        if sent and self._devices > MAX_DEVICES:
            lines.append(
                f"InfluxDB holds sums by bus and kind, since {self._devices:,} devices are more "
                f"than {MAX_DEVICES:,}. The Parquet tables hold each device."
            )
        return lines

    def _send(self, days: Sequence[dt.date]) -> None:
        # Importing the client takes half a second, which a run should not wait for.
        from simulators.stores.influx.server import Server

        server = Server(self.target)
        try:
            self._retry(server.connect)
            for day in days:
                self._send_day(server, day)
        finally:
            server.close()

    def _send_day(self, server: "Server", day: dt.date) -> None:
        points = RunPoints(self.folder)
        check_day(self.folder, day)  # before any of it is sent
        self._devices = points.device_count(day)
        server.check_retention(points.start_ms(day), points.end_ms(day))
        for batch in batches(points.lines(day, escape_backslash=server.is_victoria_metrics)):
            self._retry(partial(server.write, batch))
            self._points += len(batch)
            self.batches += 1
        self.sent_days.add(day)

    def _retry(self, request: Callable[[], None]) -> None:
        started = time.monotonic()
        pause_s = FIRST_PAUSE_S
        self.waits_for_server = True
        for attempt in itertools.count(1):
            if self.stopped:
                raise Unavailable("stopped")
            try:
                request()
                break
            except Unavailable as failure:
                self._problem = f"The server is unavailable: {failure}."
                if attempt > 1 and time.monotonic() - started >= self._patience_s:
                    raise
                if self._wake.wait(min(max(pause_s, failure.retry_after_s), LONGEST_PAUSE_S)):
                    self._wake.clear()
                    pause_s = FIRST_PAUSE_S
                else:
                    pause_s = min(2 * pause_s, LONGEST_PAUSE_S)
        if not self.stopped:
            self._problem = ""
        self.waits_for_server = False


def batches(lines: Iterable[bytes]) -> Iterator[list[bytes]]:
    batch: list[bytes] = []
    size = 0
    for line in lines:
        if batch and (len(batch) == BATCH_POINTS or size + len(line) > BATCH_BYTES):
            yield batch
            batch, size = [], 0
        batch.append(line)
        size += len(line) + 1
    if batch:
        yield batch


def _days(count: int) -> str:
    return "1 day" if count == 1 else f"{count} days"
