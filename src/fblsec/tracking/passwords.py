"""Keeps the passwords in URLs out of all that is printed or saved.

A password is replaced as soon as it is seen, before Hydra can save it. The real URL waits in an
environment variable, which workers inherit, until a connection is made.
"""

import json
import os
import re

MASK = "***"
_VARIABLE = "FBLSEC_CONCEALED_URLS"
_URL = re.compile(r"\b[a-z][a-z0-9+.-]*://[^\s'\"]+", re.IGNORECASE)
# Up to the last @, so that a password with an unescaped @ or / is hidden whole.
_BEFORE_HOST = re.compile(r"(://[^:/]*:)(?!\$\{)(.+)(?=@)")
_IN_QUERY = re.compile(r"([?&](?:ssl)?password=)(?!\$\{)([^&]+)", re.IGNORECASE)


def _known() -> dict[str, str]:
    return json.loads(os.environ.get(_VARIABLE, "{}"))


def _masked(text: str) -> str:
    def mask(match: re.Match[str]) -> str:
        return _BEFORE_HOST.sub(rf"\1{MASK}", _IN_QUERY.sub(rf"\1{MASK}", match[0]))

    return _URL.sub(mask, text)


def conceal(text: str) -> str:
    """The text with the passwords of its URLs masked, and remembered for `reveal`."""
    for url in _URL.findall(text):
        if _masked(url) != url:
            os.environ[_VARIABLE] = json.dumps(_known() | {_masked(url): url})
    return _masked(text)


def reveal(url: str) -> str:
    """The URL to connect with. An unknown mask is dropped, so that `PGPASSWORD` can take over."""
    return _known().get(url) or url.replace(f":{MASK}@", "@").replace(f"password={MASK}", "")


def scrub(text: str) -> str:
    """Text from a library, such as an error message, made safe to show."""
    text = _masked(text)
    for url in _known().values():
        for pattern in (_BEFORE_HOST, _IN_QUERY):
            found = pattern.search(url)
            # A driver may quote the end of a password as a host, if it has an unescaped @.
            for part in found[2].split("@")[1:] if found else ():
                text = text.replace(f"{part}@", f"{MASK}@")
    return text
