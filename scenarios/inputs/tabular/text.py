"""From a file's bytes to text, whatever program saved it."""

import codecs
import re
from pathlib import Path

from market.errors import InputError

MAX_FILE_MB = 256

_MARKS = (  # UTF-32 first: its mark starts like that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]
_NOT_READ = {
    "JSON": r'\s*(\{\s*"[^"\n]*"\s*:|\[\s*(\{\s*"|\[\s*[-"\d]))',
    "HTML": r"(?i)\s*<(!doctype html|html|table)",
    "XML": r"\s*<(\?xml|[\w:]+( [^<>]*)?>\s*<)",
    "PDF": "%PDF-",
    "HDF5 or NetCDF": "\x89HDF|CDF[\x01\x02]",
    "MATLAB's .mat": r"MATLAB \d\.\d MAT-file",
    "SQLite": "SQLite format 3",
}
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def refuse_other_formats(start: bytes | str, path: Path) -> None:
    """Name a format that holds no table which is read, by a file's first bytes or characters."""
    text = start[:2000].decode("latin-1") if isinstance(start, bytes) else start[:2000]
    for name, mark in _NOT_READ.items():
        if re.match(mark, text):
            raise InputError(f"{path}: {name} is not read. Save the table as CSV or xlsx.")


def read_bytes(path: Path, limit_mb: int = MAX_FILE_MB) -> bytes:
    """The contents of a regular file that is not too large."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        if not path.exists():
            raise InputError(f"{path}: no such file. Check the name and the folder.")
        if not path.is_file():
            raise InputError(f"{path}: this is not a regular file. Save the data to one.")
        if (size_mb := path.stat().st_size / 1e6) > limit_mb:
            raise InputError(
                f"{path}: the file has {size_mb:,.1f} MB, and the limit is {limit_mb} MB. "
                "Cut it down to what the study needs."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def decode(data: bytes, path: Path) -> tuple[str, str | None]:
    """The text with Unix line ends, and the code page if one had to be guessed."""
    guessed = None
    if wide := _wide_encoding(data):
        try:
            text = data.decode(wide)
        except UnicodeDecodeError:
            raise InputError(f"{path}: the {wide} text is damaged. Save it as UTF-8.") from None
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text, guessed = _decode_legacy(data)
    del data  # a large file is held twice at most
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    text = text.replace("\0", "").rstrip("\x1a")
    start = text[:4096]
    if len(re.findall("[\x01-\x08\x0e-\x1a]", start)) > len(start) / 50:
        raise InputError(f"{path}: this is not a text file. Save it as UTF-8 text.")
    return text, guessed


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _decode_legacy(data: bytes) -> tuple[str, str]:
    text = data.decode("utf-8", errors="surrogateescape")
    if len(_STRAY_BYTE.findall(text)) * 2 < len(re.findall("[\x80-\ud7ff]", text)):
        # UTF-8 that somebody edited in a Western code page.
        mended = _STRAY_BYTE.sub(
            lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", errors="replace"), text
        )
        return mended, "UTF-8 mixed with cp1252"
    code_page = _guess_code_page(data)
    return data.decode(code_page, errors="replace"), code_page


def _guess_code_page(data: bytes) -> str:
    # Western text has a few accents among plain letters; other scripts come in runs.
    if not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = dict.fromkeys(re.findall(rb"[\x80-\xff][^,;\t\r\n\"]*", data[:1_000_000]))
    best = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
