"""How far an unfinished send got, kept in the results folder for the next one."""

import contextlib
import datetime as dt
import json
import zlib
from importlib import metadata
from pathlib import Path

from simulators.stores import checksums
from simulators.stores.influx.target import Target
from simulators.stores.layout import day_file, draft_of

WHOLE = -1  # in place of a number of points


class Bookmark:
    """It only saves work. If it is lost, damaged or cannot be written, points are sent again."""

    def __init__(self, folder: Path, target: Target) -> None:
        self._folder = folder
        self._place = json.dumps([target.url.rstrip("/"), target.bucket, target.org])
        self._file = folder / f".sent-{zlib.crc32(self._place.encode()):08x}.json"
        self._place += metadata.version("twoloop")  # another may cut a day into other points
        self._points: dict[str, int] = {}
        with contextlib.suppress(OSError, ValueError):
            content = json.loads(self._file.read_bytes())
            if isinstance(content, dict) and checksums.json_matches(content, self._place):
                self._points = content["points"]

    def __bool__(self) -> bool:
        return bool(self._points)

    def points_sent(self, day: dt.date) -> int:
        return self._points.get(self._key(day), 0)

    def note(self, day: dt.date, points: int) -> None:
        self._points[self._key(day)] = points
        content = checksums.with_checksum({"points": self._points}, self._place)
        with contextlib.suppress(OSError):
            draft_of(self._file).write_text(json.dumps(content))
            draft_of(self._file).replace(self._file)

    def clear(self) -> None:
        self._points = {}
        with contextlib.suppress(OSError):
            self._file.unlink()

    def _key(self, day: dt.date) -> str:
        """A day that has been run again counts as unsent."""
        return f"{day} {zlib.crc32(day_file(self._folder, 'days', day).read_bytes()):08x}"
