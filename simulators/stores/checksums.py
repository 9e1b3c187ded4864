"""Checksums that lie inside the file that they cover, so that one rename stores both.

Each also covers the file's `place`, such as its run, table and day. A sound file in the wrong
place therefore fails too. They are CRC-32: a guard against damage, not against forgery.
"""

import json
import os
import zlib
from collections.abc import Iterable
from itertools import chain
from typing import IO, Any

KEY = "checksum"
_MARK = b"twoloop-crc32:"
_DIGITS = 8
BLANK = _MARK + b"0" * _DIGITS  # goes into a Parquet file's metadata, for `filled_in` to replace
_TAIL_BYTES = 1 << 16  # Parquet's metadata ends the file
_CHUNK_BYTES = 1 << 20


def with_checksum(content: dict[str, Any], place: str) -> dict[str, Any]:
    """Covers the values and not their spelling, so other line ends or indents do no harm."""
    values = json.loads(json.dumps({key: v for key, v in content.items() if key != KEY}))
    text = place + json.dumps(values, sort_keys=True)
    return values | {KEY: f"{zlib.crc32(text.encode(errors='backslashreplace')):08x}"}


def json_matches(content: dict[str, Any], place: str) -> bool:
    return bool(content.get(KEY) == with_checksum(content, place)[KEY])


def filled_in(content: memoryview, place: str) -> list[memoryview]:
    """A file in parts, with `BLANK` replaced by the checksum of all its other bytes."""
    tail = bytes(content[-_TAIL_BYTES:])
    offset = len(content) - len(tail) + tail.rindex(_MARK) + len(_MARK)
    before, after = content[:offset], content[offset + _DIGITS :]
    return [before, memoryview(_checksum(place, [before, after])), after]


def file_matches(file: IO[bytes], place: str) -> bool | None:
    """None if the file has no checksum."""
    start = file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
    before, mark, after = file.read().rpartition(_MARK)
    if not mark:
        return None
    file.seek(0)
    head = (file.read(min(_CHUNK_BYTES, start - at)) for at in range(0, start, _CHUNK_BYTES))
    return after[:_DIGITS] == _checksum(place, chain(head, [before, mark, after[_DIGITS:]]))


def _checksum(place: str, parts: Iterable[bytes | memoryview]) -> bytes:
    crc = zlib.crc32(place.encode(errors="backslashreplace"))
    for part in parts:
        crc = zlib.crc32(part, crc)
    return b"%08x" % crc
