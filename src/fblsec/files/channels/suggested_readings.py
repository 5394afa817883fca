"""The readings that fit a file, likeliest first, as overrides to paste. None leaves data out."""

import itertools
import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fblsec.files.array_selection import FileSet, Name, Selection, Several, first_of
from fblsec.files.axes import STANDARD, Axis
from fblsec.files.channels.array_names import COVARIANCES, companions
from fblsec.files.channels.axis_orders import Shape
from fblsec.files.channels.candidates import Candidate, candidates, wholes_of
from fblsec.files.channels.descriptions import described as described  # TEMPORARY-ALIAS
from fblsec.files.channels.descriptions import overrides
from fblsec.files.channels.name_choices import Names, choices
from fblsec.files.channels.reading import Reading
from fblsec.files.channels.source import FileSource
from fblsec.support.errors import InputError

if TYPE_CHECKING:
    from fblsec.files.channels.settings import ChannelFile

_IN_A_REFUSAL = 4
_LISTED_LINKS = 32  # more receivers are split at random
_POOL = {"users": 4, "eavesdroppers": 4, "each_draw": True, "skip_blocked": True}
_POOL_DRAWS = 1000
_NAME_KEYS = ("users", "eavesdroppers", "variable")
# Faults that no other reading would mend.
_OWN_KEYS = ("draws", "antennas", "covariances", "split")
_PATHS = re.compile(r"coeff|delay|(?<![a-z])(cir|taps?|tau|paths?)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class Hint:
    """`changes` are to the settings that it was asked for."""

    changes: dict[str, Any]
    reading: Reading
    source: FileSource

    @property
    def example(self) -> bool:
        """Whether the choice of users and eavesdroppers is made up, as no file tells it."""
        return "user_links" in self.changes or "split" in self.changes


def with_hints(error: InputError, settings: "ChannelFile", files: FileSet) -> InputError:
    """The refusal, followed by the likeliest readings that keep what is settled so far."""
    if error.key.removeprefix("channel.") in _OWN_KEYS or "channel.covariances=" in error.problem:
        return error
    found = list(itertools.islice(hints(settings, files), _IN_A_REFUSAL + 1))
    best = [hint for hint in found if hint.source.sizes.eavesdroppers] or found
    if not best:
        return error
    shown = [
        f"({number}) {described(hint.source.sizes)}: {overrides('channel', hint.changes)}"
        for number, hint in enumerate(best[:_IN_A_REFUSAL], 1)
    ]
    example = ", with example links" * any(hint.example for hint in best)
    more = "more of them" if len(found) > len(shown) else "their SNRs"
    return InputError(
        f"{error.problem}. Readings that fit{example}: {' ; '.join(shown)} ; "
        f"for {more}: fblsec inspect {shlex.quote(files.path)}",
        error.key,
    )


def hints(settings: "ChannelFile", files: FileSet, others: Sequence[str] = ()) -> Iterator[Hint]:
    """`others` are paths of the same set; by default, files beside it that are named as such."""
    found = candidates(files, others or list(companions(files.path)))
    paths = any(_PATHS.search(name) for name in files.arrays)
    groups = _keeping(settings, list(choices(found, files)), found)
    # Covariances under their standard name rule out the orders that they do not fit, if any fits.
    passes = [True, False] if COVARIANCES in files.arrays else [False]
    for group, strict in itertools.product(groups, passes):
        orders = [
            (oddness + rank + _bias(names, axes, files), names, axes)
            for rank, names in enumerate(group)
            for axes, oddness in orders_of(names.values(), files, paths).items()
        ]
        orders.sort(key=lambda each: (each[2] != settings.axes, each[0]))
        tried = (_tried(settings, files, *each[1:], found, strict) for each in orders)
        fitting = filter(None, tried)
        if first := next(fitting, None):
            yield first
            yield from fitting
            return


def _bias(names: Names, axes: tuple[Axis, ...] | None, files: FileSet) -> float:
    """For the standard order under the standard name, and against a lone receiver."""
    if names.get("users") == "users" and axes == STANDARD:
        return -10 if files.arrays.ours else -1
    return 4 * ("variable" in names and "link" not in (axes or STANDARD))


def _keeping(
    settings: "ChannelFile", groups: list[list[Names]], found: list[Candidate]
) -> Iterator[list[Names]]:
    """First the choices that agree with the names given, of which a real part gets its other."""
    wholes = wholes_of(found)
    given = {k: wholes.get(v, v) for k in _NAME_KEYS if (v := getattr(settings, k)) and v != "none"}
    if given:
        yield from (
            [names for names in group if given.items() <= names.items()] for group in groups
        )
        if "variable" in given or len(given) == 2:
            yield [given]
    yield from groups


def orders_of(
    names: Iterable[Name], files: FileSet, paths: bool = False
) -> dict[tuple[Axis, ...] | None, float]:
    """The axes that these arrays may share, and how odd each is. None if they need none."""
    try:
        chosen = [files.select(name, "") for name in names if name not in ("none", "drawn")]
    except InputError:
        return {}
    if first_of(chosen[0]).array.labelled:
        return {None: 0}
    orders: dict[tuple[Axis, ...] | None, float] = {}
    for each in chosen:  # one link may have no axis, or one of length 1
        peers = [other.shape for other in chosen if len(other.shape) == len(each.shape)]
        lengths, array = tuple(map(max, zip(*peers, strict=True))), first_of(each).array
        if len(lengths) == max(len(other.shape) for other in chosen):
            shape = Shape(lengths, _joins(each), array.real, array.matlab, paths)
            for oddness, axes in shape.orders():
                orders[axes] = min(oddness, orders.get(axes, oddness))
    return orders


def _joins(selection: Selection) -> tuple[Axis, ...]:
    return (*_joins(selection.members[0]), selection.role) if isinstance(selection, Several) else ()


def _tried(
    settings: "ChannelFile",
    files: FileSet,
    names: Names,
    axes: tuple[Axis, ...] | None,
    found: list[Candidate],
    strict: bool,
) -> Hint | None:
    """The hint, with covariances if some fit, unless the settings would be refused."""
    changes: dict[str, Any] = {key: None for key in _NAME_KEYS if getattr(settings, key)}
    changes |= names | ({"axes": axes} if axes else {})
    matrices = [each.name for each in found if each.role == "covariances"]
    extras = [] if settings.covariances or COVARIANCES in files.arrays else matrices[:2]
    for extra in [*({"covariances": name} for name in extras), {}]:
        with suppress(InputError):
            whole = changes | extra
            if "variable" in names:
                whole |= _example_links(settings, Reading(settings.replace(**whole), files))
            reading = Reading(settings.replace(**whole), files)
            if extra or strict:
                reading.layout(covariances=True)
            return Hint(whole, reading, FileSource(reading.layout(covariances=False)))
    return None


def _example_links(settings: "ChannelFile", reading: Reading) -> dict[str, Any]:
    if settings.split.users or None not in (settings.user_links, settings.eavesdropper_links):
        return {}
    draws, receivers, _ = reading.arranged()[0].shape
    others = list(settings.eavesdropper_links or ())
    users = list(settings.user_links or ())
    if receivers > _LISTED_LINKS and not users and not others:
        return {"split": _POOL} | ({"draws": settings.draws or _POOL_DRAWS} if draws == 1 else {})
    rest = [link for link in range(receivers) if link not in users + others]
    users = users or (rest if others else rest[: (receivers + 1) // 2])
    return {
        "user_links": users,
        "eavesdropper_links": [n for n in rest if n not in users] or others,
    }
