"""Decoding text files in the encodings that editors and spreadsheets use."""

import codecs
from pathlib import Path

from fblsec.support.errors import InputError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE_BYTES = 4096  # that are examined to recognise UTF-16 without a byte-order mark


def read_text(path: Path) -> str:
    """Return the file's text, with Unix line endings and without a byte-order mark.

    A legacy code page cannot be recognised from the bytes, but all of them agree on ASCII. Their
    other bytes become U+FFFD, so the caller can raise an error where such a character matters and
    ignore it in a comment.
    """
    data = path.read_bytes()
    encoding = _detect_encoding(data)
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8", errors="replace")
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: byte {error.start} is not valid {encoding}; the file is damaged or not text"
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _detect_encoding(data: bytes) -> str | None:
    """Return the name of the encoding, or None for plain UTF-8 or a legacy code page."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16, one of the two bytes of each ASCII character is zero.
    sample = data[:_SAMPLE_BYTES]
    if sample.count(0) <= len(sample) / 4:
        return None
    little_endian = sample[1::2].count(0) > sample[0::2].count(0)
    return "utf-16-le" if little_endian else "utf-16-be"
