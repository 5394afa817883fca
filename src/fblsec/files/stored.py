"""An array in a file, known by its header until its values are needed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fblsec.errors import InputError


@dataclass(frozen=True)
class StoredArray:
    """`shape` is as the program that wrote it shows it, and `take` indexes in that order."""

    shape: tuple[int, ...]
    take: Callable[[tuple[Any, ...]], Any]
    unusable: str = ""  # what it holds, if not numbers


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report any failure of a format's reader as damage to the file.

    The readers raise a dozen unrelated exception types on a truncated file.
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(
            f"{path} cannot be read; it may be truncated or damaged ({cause})"
        ) from None


def listing(arrays: dict[str, StoredArray]) -> str:
    """The arrays and their shapes, for a message."""
    shown = [f"{name} {array.unusable or array.shape}" for name, array in arrays.items()]
    more = f" and {len(shown) - 20} more" if len(shown) > 20 else ""
    return f"the file holds {', '.join(shown[:20]) or 'no arrays'}{more}"
