"""Turning the bytes of a user's file into text."""

from pathlib import Path

import webencodings

from fblsec.support.errors import InputError


def read_text(path: Path) -> str:
    """Return the text of a file in UTF-8, or in UTF-16 with a byte-order mark, with Unix line ends.

    A legacy code page cannot be recognised from the bytes, but all of them agree on ASCII. Their
    other bytes become U+FFFD, so the caller can raise an error where such a character matters and
    ignore it in a comment.
    """
    text, _ = webencodings.decode(path.read_bytes(), "utf-8", errors="replace")
    if "\0" in text:
        raise InputError(
            f"{path} is not text in UTF-8, or in UTF-16 with a byte-order mark; save it as UTF-8"
        )
    return text.replace("\r\n", "\n").replace("\r", "\n")
