"""Guessing what an array or a file holds from its name.

The guesses affect only suggestions, warnings and requests to be explicit. They never decide which
values are read.
"""

import os
import re
from collections.abc import Iterator

from fblsec.files.paths import find_file_series, has_data_suffix

# A name has the first role whose pattern matches one of its words. "other" means not channels.
_ROLE_PATTERNS = {
    "other": r"h?est|estimated?s?|h?hat|noisy|noise|precoders?|beams?|[wf]|pos.*|loc.*|delays?|tau",
    "eavesdroppers": r"[hg]?(eves?|eav.*|ev?|wiretaps?)|g",
    "users": r"h?(users?|ues?|bobs?|[bu]|legit.*)|h",
}
# These words mean signals or parameters, unless the name also has a word for a channel.
_NOT_CHANNELS = r"[xy]|received?|sig|signals?|pilots?|symbols?|[adz]o[ad]|toa|angles?|labels?"
_CHANNELS = r"[hg]|ch|chan.*|csi|cir|cfr|coeff.*"
_PART_WORD_PAIRS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))
_PART_WORDS = {word for pair in _PART_WORD_PAIRS for word in pair}


def split_words(name: str) -> list[str]:
    """Return a name's words and numbers in lower case: `hBob_2` gives h, bob and 2."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]


def guess_role(name: str) -> str | None:
    """Return "users", "eavesdroppers" or "other", or None if the name suggests none of them."""
    words = split_words(name)
    if _has_word(words, _NOT_CHANNELS) and not _has_word(words, _CHANNELS):
        return "other"
    for role, pattern in _ROLE_PATTERNS.items():
        if _has_word(words, pattern):
            return role
    return None


def _has_word(words: list[str], pattern: str) -> bool:
    """Return whether one of the words matches the pattern as a whole."""
    return any(re.fullmatch(pattern, word) for word in words)


def imaginary_part_names(real_name: str) -> Iterator[tuple[str, str]]:
    """Yield the possible names of the imaginary part that belongs to a real part.

    Each item is a pair: that name in lower case, and the name without the word for the part.
    For example, `H_re` gives `("h_im", "H_ ")` among others.
    """
    for real_word, imag_word in _PART_WORD_PAIRS:
        for match in re.finditer(real_word, real_name, re.IGNORECASE):
            before, after = real_name[: match.start()], real_name[match.end() :]
            yield f"{before}{imag_word}{after}".lower(), f"{before} {after}"


def path_label(path: str) -> str:
    """Return the last component of a path, without the suffix if it is that of a data file."""
    name = os.path.basename(path.rstrip("/"))
    return os.path.splitext(name)[0] if has_data_suffix(name) else name


def find_companion_files(path: str) -> list[str]:
    """Return the files in the same folder that, by their names, hold the rest of the channels.

    For example, `run_eve.npy` is a companion of `run_users.npy`, and `H_im.csv` of `H_re.csv`.
    If `path` is a glob pattern, so are its companions.
    """
    try:
        series = find_file_series(os.path.dirname(path))
    except OSError:  # the folder cannot be listed, or is itself a pattern
        return []
    label = path_label(path)
    suffix = os.path.splitext(path)[1]
    if "*" in label:
        neighbours = list(series)
    else:
        neighbours = [file for files in series.values() for file in files]
    return [
        neighbour
        for neighbour in neighbours
        if neighbour.endswith(suffix) and _are_companions(label, path_label(neighbour))
    ]


def _are_companions(label: str, other: str) -> bool:
    """Return whether two names differ only in their role, or in being real and imaginary part."""
    if label == other or _neutral_words(label) != _neutral_words(other):
        return False
    return (
        {guess_role(label), guess_role(other)} == {"users", "eavesdroppers"}
        or other.lower() in dict(imaginary_part_names(label))
        or label.lower() in dict(imaginary_part_names(other))
    )


def _neutral_words(name: str) -> list[str]:
    """Return the words of a name that stand for neither a role nor a part."""
    return [word for word in split_words(name) if word not in _PART_WORDS and not guess_role(word)]
