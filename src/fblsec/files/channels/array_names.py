"""What people's names for arrays and files suggest. It guides hints and warnings, not readings."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress

from fblsec.files.formats.detection import SUFFIXES
from fblsec.files.paths import series_in

COVARIANCES = "eavesdropper_covariances"
_ROLES = {  # the first that matches a word of the name
    "other": r"h?est|estimated?s?|h?hat|noisy|noise|precoders?|beams?|[wf]|pos.*|loc.*|delays?|tau",
    "eavesdroppers": r"[hg]?(eves?|eav.*|ev?|wiretaps?)|g",
    "users": r"h?(users?|ues?|bobs?|[bu]|legit.*)|h",
}
_PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))


def key_of(array: str) -> str:
    """The key of the settings that names the array with this standard name."""
    return "covariances" if array == COVARIANCES else array


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]


def role_of(name: str) -> str | None:
    """One of the keys of `_ROLES`, or None if the name does not tell."""
    words = _words(name)
    return next((r for r, p in _ROLES.items() if any(re.fullmatch(p, w) for w in words)), None)


def imaginary_names(name: str) -> Iterator[tuple[str, str]]:
    """If this were a real part: its partner's name in lower case, and the name of the whole."""
    for real, imag in _PARTS:
        for match in re.finditer(real, name, re.IGNORECASE):
            before, after = name[: match.start()], name[match.end() :]
            yield f"{before}{imag}{after}".lower(), f"{before} {after}"


def label_of(path: str) -> str:
    name = os.path.basename(path.rstrip("/"))
    return os.path.splitext(name)[0] if name.lower().endswith(SUFFIXES) else name


def companions(path: str) -> dict[str, str]:
    """Files beside this one, named as its other role or its other part; and their labels."""

    def rest(label: str) -> list[str]:
        parts = {word for pair in _PARTS for word in pair}
        return [word for word in _words(label) if word not in parts and not role_of(word)]

    def paired(one: str, other: str) -> bool:
        return other.lower() in dict(imaginary_names(one))

    own, suffix, found = label_of(path), os.path.splitext(path)[1], {}
    with suppress(OSError):  # a folder that cannot be listed, or that is a pattern
        for pattern, files in series_in(os.path.dirname(path)).items():
            for other in [pattern] if "*" in own else files:
                label = label_of(other)
                if not other.endswith(suffix) or label == own or rest(label) != rest(own):
                    continue
                roles = {role_of(own), role_of(label)}
                if roles == {"users", "eavesdroppers"} or paired(own, label) or paired(label, own):
                    found[other] = label
    return found
