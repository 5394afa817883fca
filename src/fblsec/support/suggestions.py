"""Error messages that list the valid names and suggest the nearest one."""

import difflib
from collections.abc import Iterable


def did_you_mean(name: str, names: Iterable[str]) -> str:
    found = difflib.get_close_matches(name, list(names), n=1, cutoff=0.75)
    return f" (did you mean {found[0]}?)" if found else ""


def invalid_choice(name: str, allowed: Iterable[str], what: str = "") -> str:
    names = list(dict.fromkeys(allowed))
    comma = "; " if any("," in each for each in names) else ", "
    return f"got {name!r}{did_you_mean(name, names)}; allowed: {what}{comma.join(names) or 'none'}"
