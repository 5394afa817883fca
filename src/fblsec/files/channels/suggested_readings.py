"""Suggesting settings with which a file can be read as channels.

`name_choices` and `axis_orders` list the possible readings. This module tries them against the
file's headers and keeps those that work. It does not judge which is right: only the user knows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fblsec.files.array_selection import FileSet
from fblsec.files.axes import STANDARD_AXES, Axes
from fblsec.files.channels.array_names import find_companion_files
from fblsec.files.channels.axis_orders import possible_orders
from fblsec.files.channels.candidates import covariance_names, find_candidates
from fblsec.files.channels.descriptions import describe_sizes, shell_overrides
from fblsec.files.channels.example_links import example_links
from fblsec.files.channels.fields import COVARIANCES, ChannelFileFields
from fblsec.files.channels.known_sizes import KnownSizes, list_alternatives
from fblsec.files.channels.layout_builder import build_layout
from fblsec.files.channels.name_choices import (
    NAME_FIELDS,
    NameChoice,
    keep_given_names,
    list_name_choices,
)
from fblsec.files.channels.reading import Reading
from fblsec.files.channels.source import FileSource
from fblsec.support.errors import InputError
from fblsec.support.shell import shell_line

_MAX_SUGGESTIONS_IN_ERROR = 6  # of more, only the sizes are given
_MAX_COVARIANCES_TRIED = 2
# No other choice of arrays or axes would correct an error in one of these fields.
_FIELDS_WITHOUT_SUGGESTIONS = ("draws", "antennas", "covariances", "split")
_STANDARD_EAVESDROPPERS = ("eavesdroppers", "none", "drawn")
_STANDARD_ORDERS = (STANDARD_AXES, ("link", "antenna"))  # a single draw may lack its axis


@dataclass(frozen=True)
class Suggestion:
    """A reading that fits the file's headers.

    Attributes:
        changes: the fields to change in the user's settings, with their new values.
        reading: the changed settings, with the files.
        source: the draws that it gives. Their values have not been checked.
        is_standard: whether the arrays have the names and the order of axes in the manual.
    """

    changes: dict[str, Any]
    reading: Reading
    source: FileSource
    is_standard: bool = False

    @property
    def has_example_links(self) -> bool:
        """Whether the users and eavesdroppers are only an example, as the file does not say."""
        return "user_links" in self.changes or "split" in self.changes

    @property
    def unused_receivers(self) -> int:
        """The number of receivers in each stored draw that the example links leave out."""
        if not self.has_example_links:
            return 0
        sizes = self.source.sizes
        return self.source.layout.users.shape[1] - sizes.users - sizes.eavesdroppers


def possible_sizes(suggestions: list[Suggestion]) -> dict[str, set[int]]:
    """Return the values that each field of `KnownSizes` has in these readings.

    Only sizes that come from the file count. So a pool has one draw, and the users and
    eavesdroppers of an example are counted together, under the further key "receivers".
    """
    values: dict[str, set[int]] = {name: set() for name in (*KnownSizes._fields, "receivers")}
    for suggestion in suggestions:
        sizes = suggestion.source.sizes
        stored_draws, receivers, _ = suggestion.source.layout.users.shape
        values["antennas"].add(sizes.antennas)
        values["draws"].add(stored_draws)
        if suggestion.has_example_links:
            values["receivers"].add(receivers)
        else:
            values["users"].add(sizes.users)
            values["eavesdroppers"].add(sizes.eavesdroppers)
    return values


def add_suggestions(error: InputError, settings: ChannelFileFields, files: FileSet) -> InputError:
    """Return the error with the readings that could correct it, or with their sizes if many do."""
    field = error.key.removeprefix("channel.")
    asks_for_covariances = "channel.covariances=" in error.problem
    if field in _FIELDS_WITHOUT_SUGGESTIONS or asks_for_covariances:
        return error
    suggestions = suggest_readings(settings, files)
    if not suggestions:
        return error

    command = shell_line(["fblsec", "inspect", files.path])
    possible = possible_sizes(suggestions)
    varying = {
        name: list_alternatives(possible[name])
        for name in ("antennas", "draws")
        if len(possible[name]) > 1
    }
    if len(suggestions) == 1:
        sentences = ["One reading fits"]
    else:
        sentences = [f"{len(suggestions)} readings fit, and the file does not say which is right"]
    if len(suggestions) <= _MAX_SUGGESTIONS_IN_ERROR:
        sentences[0] += _list_suggestions(suggestions)
    elif varying:
        sizes = ", and ".join(f"{values} {name}" for name, values in varying.items())
        sentences.append(f"They have {sizes}")
    if varying:
        name = next(iter(varying))
        sentences.append(f"How many {name} does the file have? Run {command} --{name} NUMBER")
    else:
        sentences.append(f"For details, run {command}")
    return InputError(". ".join([error.problem, *sentences]), error.key)


def _list_suggestions(suggestions: list[Suggestion]) -> str:
    """Return the end of a sentence that gives the sizes and the overrides of each suggestion."""
    entries = []
    for number, suggestion in enumerate(suggestions, 1):
        overrides = shell_overrides("channel", suggestion.changes)
        entries.append(f"({number}) {describe_sizes(suggestion.source.sizes)}: {overrides}")
    has_examples = any(suggestion.has_example_links for suggestion in suggestions)
    remark = " (the links are examples)" if has_examples else ""
    # The spaces keep the punctuation out of overrides that are copied.
    return f"{remark}: {' ; '.join(entries)} "


def suggest_readings(
    settings: ChannelFileFields,
    files: FileSet,
    other_paths: Sequence[str] = (),
    known: KnownSizes | None = None,
) -> list[Suggestion]:
    """Return the readings that fit the files, with single arrays before merged ones.

    Args:
        settings: the user's settings so far. If readings agree with its names, only they are given.
        files: the files at `settings.path`.
        other_paths: further files of the same data set. By default these are the files in the same
            folder whose names suggest that they belong to it.
        known: sizes that the readings must have.
    """
    known = known or KnownSizes()
    candidates = find_candidates(files, other_paths or find_companion_files(files.path))
    finder = _ReadingFinder(settings, files, covariance_names(candidates))
    choices = list_name_choices(files, candidates, finder.fits)
    choices = keep_given_names(settings, candidates, choices, finder.fits)

    suggestions = []
    for names in choices:
        suggestions += finder.readings_of(names, known)
    suggestions = [suggestion for suggestion in suggestions if known.match(suggestion.source.sizes)]
    if known.draws:  # a pool gives any number of draws, which is of interest only if none is stored
        stored = [
            suggestion
            for suggestion in suggestions
            if not suggestion.source.layout.samples_from_pool
        ]
        suggestions = stored or suggestions
    return sorted(suggestions, key=lambda suggestion: not suggestion.is_standard)


class _ReadingFinder:
    """Tries choices of arrays with each order of their axes.

    Args:
        settings: the user's settings so far.
        files: the files at `settings.path`.
        covariances: the names of arrays that seem to hold the eavesdroppers' covariances.
    """

    def __init__(self, settings: ChannelFileFields, files: FileSet, covariances: list[str]) -> None:
        self._settings = settings
        self._files = files
        self._has_standard_covariances = COVARIANCES in files.arrays
        self._covariance_options = []
        if not settings.covariances and not self._has_standard_covariances:
            self._covariance_options = covariances[:_MAX_COVARIANCES_TRIED]

    def fits(self, names: NameChoice) -> bool:
        """Return whether these arrays can be read with any order of axes."""
        return any(
            self._try_order(names, axes, KnownSizes(), covariances_must_fit=False)
            for axes in self._orders(names)
        )

    def readings_of(self, names: NameChoice, known: KnownSizes) -> list[Suggestion]:
        """Return the readings of these arrays. Example links have the known sizes if possible.

        Those with the user's own axes are first, and those without eavesdroppers are last. Those
        with just the known numbers of receivers precede those that have more.
        """
        orders = self._orders(names)
        suggestions: list[Suggestion] = []
        # Covariances under the standard name rule out the orders that they do not fit, if any does.
        for must_fit in [True, False] if self._has_standard_covariances else [False]:
            attempts = (self._try_order(names, axes, known, must_fit) for axes in orders)
            suggestions = suggestions or [suggestion for suggestion in attempts if suggestion]
        if any(suggestion.is_standard for suggestion in suggestions):
            suggestions = [
                suggestion
                for suggestion in suggestions
                if suggestion.is_standard or suggestion.reading.axes not in _STANDARD_ORDERS
            ]

        def sort_key(suggestion: Suggestion) -> tuple[bool, ...]:
            """Return a key that is smaller for a reading that is listed earlier."""
            has_other_axes = suggestion.reading.axes != self._settings.axes
            leaves_receivers_out = known.users is not None and suggestion.unused_receivers > 0
            return has_other_axes, not suggestion.source.sizes.eavesdroppers, leaves_receivers_out

        return sorted(suggestions, key=sort_key)

    def _orders(self, names: NameChoice) -> list[Axes | None]:
        """Return the values of `axes` to try. Arrays with the standard names need none."""
        orders = possible_orders(names.values(), self._files)
        if _are_standard_names(names):
            return list(dict.fromkeys([None, *orders]))
        return orders

    def _try_order(
        self, names: NameChoice, axes: Axes | None, known: KnownSizes, covariances_must_fit: bool
    ) -> Suggestion | None:
        """Return the reading as a suggestion, or None if its settings would raise an error.

        The suggestion includes the first array that fits as covariances, if any does.
        """
        settings = self._settings
        changes: dict[str, Any] = {field: None for field in NAME_FIELDS if getattr(settings, field)}
        changes |= names
        if axes or settings.axes:
            changes["axes"] = axes or STANDARD_AXES
        is_standard = axes is None and _are_standard_names(names)

        attempts = [(changes | {"covariances": name}, True) for name in self._covariance_options]
        for attempt, must_fit in [*attempts, (changes, covariances_must_fit)]:
            try:
                reading = Reading(settings.replace(**attempt), self._files)
                if attempt.get("variable"):
                    attempt.update(example_links(reading, known))
                    reading = Reading(settings.replace(**attempt), self._files)
                if must_fit:
                    build_layout(reading, covariances=True)
                source = FileSource(build_layout(reading, covariances=False))
            except InputError:
                continue
            return Suggestion(attempt, reading, source, is_standard)
        return None


def _are_standard_names(names: NameChoice) -> bool:
    """Return whether the arrays have the names under which the manual fixes their axes."""
    return names.get("users") == "users" and names["eavesdroppers"] in _STANDARD_EAVESDROPPERS
