"""Keeps the passwords in URLs out of all that is printed or saved.

A password is replaced as soon as it is seen, before Hydra can save it. The real URL waits in an
environment variable, which workers inherit, until a connection is made.
"""

import itertools
import json
import os
import re
from collections.abc import Callable
from urllib.parse import quote, unquote

MASK = "***"
_VARIABLE = "FBLSEC_CONCEALED_URLS"
_SCHEME = re.compile(r"[a-z][a-z0-9+.-]*://", re.IGNORECASE)
_INTERPOLATION = re.compile(r"\$\{[\w.]+(?::(?:[^{}]|\$\{[^{}]*\})*)?\}")
# In a query, up to the next parameter. A password typed there may hold any other character.
_IN_QUERY = re.compile(r"[?&](?:ssl)?password=(.+?)(?=&\w+=|\Z)", re.IGNORECASE | re.DOTALL)
_QUERY_AFTER_PATH = re.compile(r"@[\w.:-]*/[\w./-]*(?=\?\w+=)")
_HOST = re.compile(r"(\[[^]]*\]|[^:/?@]*)(:(\d*|_+))?([/?][^@]*)?", re.DOTALL)
_IN_PROSE = re.compile(rf"\b{_SCHEME.pattern}[^\s'\"]+", re.IGNORECASE)


def _spans(url: str) -> list[tuple[int, int]]:
    """Where the passwords are in `scheme://user:password@host:port/path?password=...`.

    People do not escape them, so one runs from the user's colon to the last @ before the query's
    own password. With no @, whatever cannot be a port is taken for the start of one.
    """
    shape = _INTERPOLATION.sub(lambda match: "_" * len(match[0]), url)  # its colons do not count
    start = shape.index("://") + 3
    spans: list[tuple[int, int]] = []
    query = _QUERY_AFTER_PATH.search(shape, start)
    end = query.end() if query else len(url)
    for found in _IN_QUERY.finditer(shape, start):
        host = shape[start : found.start()].rpartition("@")[2]
        if spans or end <= found.start() or _HOST.fullmatch(host):
            end = min(end, found.start())
            spans.append(found.span(1))
    user = re.compile(r"[^:/\[]*:").match(shape, start, end)
    if user and not _HOST.fullmatch(shape[start:end]):
        at = shape.rfind("@", start, end)
        if at >= user.end() or at < 0:
            spans.insert(0, (user.end(), end if at < 0 else at))
    return [(a, b) for a, b in spans if a < b]


def _rewritten(url: str, change: Callable[[str], str]) -> str:
    for start, end in reversed(_spans(url)):
        url = url[:start] + change(url[start:end]) + url[end:]
    return url


def _around_url(text: str) -> tuple[str, str, str]:
    """What comes before the text's URL, the URL, and the quote or brace that closes it."""
    scheme = _SCHEME.search(text)
    if not scheme:
        return text, "", ""
    before, url = text[: scheme.start()], text[scheme.start() :]
    closing = before[-1:] if before.endswith(("'", '"')) else ""
    closing += "}" * (before.count("${") - before.count("}"))
    return (
        (before, url.removesuffix(closing), closing) if url.endswith(closing) else (before, url, "")
    )


def _known() -> dict[str, str]:
    return json.loads(os.environ.get(_VARIABLE, "{}"))


def conceal(text: str) -> str:
    """One value or argument, with the passwords of its URL masked and remembered for `reveal`."""
    before, url, after = _around_url(text)
    masked = _rewritten(url, lambda _: MASK) if url else url
    if masked != url:
        os.environ[_VARIABLE] = json.dumps(_known() | {masked: url})
    return before + masked + after


def conceal_unresolved(text: str) -> str:
    """As `conceal`, for a value that Hydra has yet to interpolate.

    Such a URL is not known in its final form, so each password that it spells out moves to a
    variable of its own, which Hydra reads in its place.
    """
    before, url, after = _around_url(text)
    if not url or not _INTERPOLATION.search(text):
        return conceal(text)

    def moved(password: str) -> str:
        if password == MASK or _INTERPOLATION.fullmatch(password):
            return password
        names = (f"FBLSEC_PASSWORD_{number}" for number in itertools.count())
        name = next(each for each in names if os.environ.get(each, password) == password)
        os.environ[name] = password
        return f"${{oc.env:{name},{MASK}}}"

    return before + _rewritten(url, moved) + after


def reveal(url: str) -> str:
    """The URL as it was given. An unknown mask is dropped, so that `PGPASSWORD` can take over."""
    return _known().get(url) or url.replace(f":{MASK}@", "@").replace(f"password={MASK}", "")


def for_connecting(url: str) -> str:
    """The revealed URL with its passwords escaped, so that no library misreads them."""
    return _rewritten(reveal(url), lambda password: quote(unquote(password), safe=""))


def scrub(text: str) -> str:
    """Text from a library, such as an error message, made safe to show."""
    for masked, url in _known().items():
        for spelling in (url, repr(url)[1:-1], for_connecting(masked)):
            text = text.replace(spelling, masked)
    return _IN_PROSE.sub(lambda match: _masked_in_prose(match[0]), text)


def _masked_in_prose(url: str) -> str:
    """Punctuation may follow a port there, so a password must be followed by its @."""
    return _rewritten(url, lambda _: MASK) if "@" in url or "password=" in url.lower() else url
