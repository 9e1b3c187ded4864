"""Checksums that lie inside the file that they cover, so that one rename stores both.

Each also covers the file's `place`, such as its run, table and day. A sound file in the wrong
place therefore fails too. They are CRC-32: a guard against damage, not against forgery.
"""

import json
import os
import zlib
from typing import IO, Any

KEY = "checksum"
_MARK = b"twoloop-crc32:"
_DIGITS = 8
BLANK = _MARK + b"0" * _DIGITS  # goes into a Parquet file's metadata, for `fill_in` to replace
_TAIL_BYTES = 1 << 16  # Parquet's metadata ends the file
_CHUNK_BYTES = 1 << 20


def with_checksum(content: dict[str, Any], place: str) -> dict[str, Any]:
    """Covers the values and not their spelling, so other line ends or indents do no harm."""
    values = json.loads(json.dumps({key: v for key, v in content.items() if key != KEY}))
    text = place + json.dumps(values, sort_keys=True)
    return values | {KEY: f"{zlib.crc32(text.encode(errors='backslashreplace')):08x}"}


def json_matches(content: dict[str, Any], place: str) -> bool:
    return bool(content.get(KEY) == with_checksum(content, place)[KEY])


def fill_in(file: IO[bytes], place: str) -> None:
    """Replace `BLANK` with the checksum of all other bytes of the file."""
    offset = _find(file)
    assert offset is not None
    checksum = _of_other_bytes(file, offset, place)
    file.seek(offset)
    file.write(checksum)


def file_matches(file: IO[bytes], place: str) -> bool | None:
    """None if the file has no checksum."""
    if (offset := _find(file)) is None:
        return None
    file.seek(offset)
    return file.read(_DIGITS) == _of_other_bytes(file, offset, place)


def _find(file: IO[bytes]) -> int | None:
    start = file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
    found = file.read().rfind(_MARK)
    return None if found < 0 else start + found + len(_MARK)


def _of_other_bytes(file: IO[bytes], offset: int, place: str) -> bytes:
    crc = zlib.crc32(place.encode(errors="backslashreplace"))
    file.seek(0)
    for start in range(0, offset, _CHUNK_BYTES):
        crc = zlib.crc32(file.read(min(_CHUNK_BYTES, offset - start)), crc)
    file.seek(offset + _DIGITS)
    return b"%08x" % zlib.crc32(file.read(), crc)
