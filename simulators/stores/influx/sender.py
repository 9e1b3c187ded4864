"""Sends stored days in bounded batches, with backoff, and keeps count of what has arrived."""

import datetime as dt
import itertools
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from simulators.stores.influx.bookmark import WHOLE, Bookmark
from simulators.stores.influx.failures import Limited, Refused, Unavailable
from simulators.stores.influx.points import MAX_DEVICES, RunPoints
from simulators.stores.influx.target import Target
from simulators.stores.layout import finished_days
from simulators.stores.reading import check_day

if TYPE_CHECKING:
    from simulators.stores.influx.server import Server

BATCH_POINTS = 5_000
BATCH_BYTES = 1_000_000  # below the usual limit of a proxy
FEWEST_POINTS = 20
FIRST_PAUSE_S = 0.25
LONGEST_PAUSE_S = 30.0  # unless the server asks for more
LIMIT_PATIENCE_S = 660.0  # InfluxDB Cloud counts its quotas in windows of five minutes
LONGEST_WAIT_S = 3_600.0
_WORTH_TELLING_S = 2.0


class Sender:
    """One thread calls `send_finished_days`; others may watch it, `hurry` it and `stop` it."""

    def __init__(
        self,
        folder: Path,
        target: Target,
        *,
        patience_s: float,
        tell: Callable[[str], None] = lambda line: None,
    ) -> None:
        """A batch is tried again for `patience_s`, or longer if the server limits the rate.

        `tell` hears of each long wait.
        """
        self.folder = folder
        self.target = target
        self.sent_days: set[dt.date] = set()
        self.batches = 0
        self.waits_for_server = False
        self._patience_s = patience_s
        self._tell = tell
        self._bookmark = Bookmark(folder, target)
        self._has_gone_on = False
        self._most_points = BATCH_POINTS
        self._points = 0
        self._devices = 0
        self._problem = ""
        self._wake = threading.Event()
        self._stopping = threading.Event()

    @property
    def stopped(self) -> bool:
        return self._stopping.is_set()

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
        """Ends a pause that the server did not ask for, and gives up sooner from now on."""
        self._patience_s = patience_s
        self._wake.set()

    def stop(self, problem: str = "") -> None:
        if not self.stopped:
            self._problem = problem or self._problem or "The server is too slow or does not answer."
        self._stopping.set()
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
            if self._has_gone_on:
                lines.append("It went on where an earlier send had stopped.")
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
            if self._bookmark and not self.batches:
                self._retry(partial(self._check_bookmark, server))
            for day in days:
                self._send_day(server, day)
            if not self.unsent_days():
                self._bookmark.clear()  # so that the next send can fill an emptied bucket
        finally:
            server.close()

    def _check_bookmark(self, server: "Server") -> None:
        if server.lacks_run(RunPoints(self.folder).run):
            self._bookmark.clear()

    def _send_day(self, server: "Server", day: dt.date) -> None:
        points = RunPoints(self.folder)
        check_day(self.folder, day)  # before any of it is sent
        self._devices = points.device_count(day)
        done = self._bookmark.points_sent(day)
        self._has_gone_on |= done != 0
        if done != WHOLE:
            server.check_retention(points.start_ms(day), points.end_ms(day))
            for batch in batches(itertools.islice(points.lines(day, server.dialect), done, None)):
                while batch:
                    count = self._write_some(server, batch)
                    del batch[:count]
                    done += count
                    self._bookmark.note(day, done)
            self._bookmark.note(day, WHOLE)
        self.sent_days.add(day)

    def _write_some(self, server: "Server", lines: list[bytes]) -> int:
        """Gives the number written: fewer than all if they do not fit into the server's quota."""
        limits = 0

        def write() -> None:
            nonlocal limits
            try:
                server.write(lines[: self._most_points])
            except Limited as limit:
                limits += limit.retry_after_s > 0
                if limits > 1:  # even after the pause that it asked for
                    self._most_points = max(min(self._most_points, len(lines)) // 2, FEWEST_POINTS)
                raise

        self._retry(write)
        count = min(len(lines), self._most_points)
        self._points += count
        self.batches += 1
        return count

    def _retry(self, request: Callable[[], None]) -> None:
        started = time.monotonic()
        pause_s, limited_s = FIRST_PAUSE_S, 0.0
        self.waits_for_server = True
        for attempt in itertools.count(1):
            if self.stopped:
                raise Unavailable("stopped")
            try:
                request()
                break
            except Limited as limit:
                wait_s = max(pause_s, limit.retry_after_s)
                self._problem = f"The server asks for a pause of {wait_s:,.0f} s: {limit}."
                is_hopeless = attempt > 2 and limited_s > max(LIMIT_PATIENCE_S, self._patience_s)
                if is_hopeless or wait_s > LONGEST_WAIT_S:
                    raise
                self._wait_out(wait_s)
                limited_s += wait_s
                started = time.monotonic()
            except Unavailable as failure:
                self._problem = f"The server is unavailable: {failure}."
                if attempt > 1 and time.monotonic() - started >= self._patience_s:
                    raise
                if self._wake.wait(pause_s):
                    self._wake.clear()
                    pause_s = FIRST_PAUSE_S / 2
            pause_s = min(2 * pause_s, LONGEST_PAUSE_S)
        if not self.stopped:
            self._problem = ""
        self.waits_for_server = False

    def _wait_out(self, wait_s: float) -> None:
        if wait_s >= _WORTH_TELLING_S:
            self._tell(f"{self._problem} Waiting, with {_days(len(self.sent_days))} sent.")
        self._stopping.wait(wait_s)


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
