"""Decoding text as people and their programs save it."""

import codecs
from pathlib import Path

from fblsec.support.errors import InputError

_MARKS = (  # UTF-32 first: its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path) -> str:
    """The file's text, with plain newlines and no byte-order mark.

    A legacy code page cannot be told from the bytes, but all agree on ASCII. Other bytes come back
    as U+FFFD, so that the caller can refuse them where they matter, and pass over a comment.
    """
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 4 * data[:4096].count(0) > len(data[:4096]):
        # UTF-16 with no mark: half of each ASCII character is zero.
        little = data[1:4096:2].count(0) > data[0:4096:2].count(0)
        encoding = "utf-16-le" if little else "utf-16-be"
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8", errors="replace")
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: byte {error.start} is not valid {encoding}; the file is damaged or not text"
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
