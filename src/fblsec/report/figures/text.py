"""Typeset the texts of a figure, measure them, and break them into lines."""

import math
import re
from functools import lru_cache
from typing import Any

import matplotlib
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser
from matplotlib.textpath import text_to_path

POINTS_PER_INCH = 72
_LETTERS_PER_INCH = 16
_PROTECTED_SPACE = "\0"  # stands for a space at which a line must not break
_FORMULA = re.compile(r"((?<!\\)\$.*?(?<!\\)\$)")
_SYMBOL_BEFORE_EQUALS = re.compile(r"\b([NKMPLw]) = ")
_MINUS_BEFORE_NUMBER = re.compile(r"(?<![^\s(])-(?=\d)")
_SCIENTIFIC_NUMBER = re.compile(r"\b\d(\.\d+)?e-\d\d?\b(?!\.\d)")


def typeset_scientific(value: float) -> str:
    """Return a number as a formula in powers of ten, such as 10^-11 or 4 x 10^-11."""
    digits, _, exponent = f"{value:.4e}".partition("e")
    factor = "" if float(digits) == 1 else rf"{float(digits):g}{{\times}}"
    return f"${factor}10^{{{int(exponent)}}}$"


def typeset_text(text: str) -> str:
    """Return the text with the paper's symbols as formulas.

    Dollar signs that do not enclose a valid formula are escaped, so that they are printed.
    """
    parts = text.split("$")
    if "$" in text:
        dollars_are_paired = len(parts) % 2 == 1
        if not (dollars_are_paired and _is_valid_mathtext(text)):
            return text.replace("$", r"\$")
    parts[::2] = map(_typeset_symbols, parts[::2])  # the parts between these are formulas already
    return "$".join(parts)


def _is_valid_mathtext(text: str) -> bool:
    """Return whether matplotlib can parse the formulas in a text."""
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return False
    return True


def _typeset_symbols(text: str) -> str:
    """Typeset the symbols, minus signs and powers of ten in a text that has no formula."""
    text = _SYMBOL_BEFORE_EQUALS.sub(r"$\1$ = ", text)
    text = text.replace("alpha = ", r"$\alpha$ = ")
    text = _MINUS_BEFORE_NUMBER.sub("\N{MINUS SIGN}", text)
    text = _SCIENTIFIC_NUMBER.sub(lambda number: typeset_scientific(float(number[0])), text)
    return text.replace("R_inf", r"$R_\infty$").replace("= inf", r"= $\infty$")


def relative_font_size(rc_key: Any) -> float:
    """Return a font size of `rcParams`, such as "axes.titlesize", divided by the base size."""
    points = FontProperties(size=matplotlib.rcParams[rc_key]).get_size()
    return points / matplotlib.rcParams["font.size"]


def text_width(text: str) -> float:
    """Return the width in inches of the longest line of a typeset text."""
    widths = [_line_width(line, FontProperties()) for line in text.splitlines() if line]
    return max(widths, default=0)


def count_lines(text: str) -> int:
    """Return the number of lines of a text. An empty text has one."""
    return text.count("\n") + 1


def wrap_text(text: str, width: float, font_scale: float = 1.0) -> str:
    """Typeset a text, and break it into lines of at most `width` inches.

    Args:
        font_scale: the text's font size divided by the base size.
    """
    font = FontProperties(size=font_scale * matplotlib.rcParams["font.size"])
    space_width = _line_width("x x", font) - _line_width("xx", font)
    lines: list[str] = []
    used_width = math.inf  # so that the first word starts a line
    for word in _split_into_words(typeset_text(text), width):
        used_width += space_width + _line_width(word, font)
        if used_width > width:
            lines.append(word)
            used_width = _line_width(word, font)
        else:
            lines[-1] += f" {word}"
    return "\n".join(lines)


def _split_into_words(text: str, width: float) -> list[str]:
    """Split a text wherever a line may break, which is not in a formula or around ` = `.

    A word that may be wider than `width` inches, such as a path, is cut into pieces.
    """
    parts = _FORMULA.split(text.replace(" = ", f"{_PROTECTED_SPACE}={_PROTECTED_SPACE}"))
    parts[1::2] = [formula.replace(" ", _PROTECTED_SPACE) for formula in parts[1::2]]
    most_letters = int(_LETTERS_PER_INCH * max(width, 1))
    words = []
    for protected_word in "".join(parts).split():
        word = protected_word.replace(_PROTECTED_SPACE, " ")
        if "$" in word:
            words.append(word)
        else:
            starts = range(0, len(word), most_letters)
            words += [word[start : start + most_letters] for start in starts]
    return words


@lru_cache(4096)
def _line_width(line: str, font: FontProperties) -> float:
    """Return the width in inches of one line of text."""
    has_formula = bool(re.search(r"(?<!\\)\$", line))
    points, _, _ = text_to_path.get_text_width_height_descent(line, font, has_formula)
    return points / POINTS_PER_INCH
