"""Suggesting settings with which a file can be read as channels.

`name_choices` and `axis_orders` list the possible readings, and `ranking` orders them. This module
tries them against the file's headers and keeps those that work.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from fblsec.files.array_selection import FileSet
from fblsec.files.channels.array_names import find_companion_files, suggests_impulse_response
from fblsec.files.channels.axis_orders import possible_orders
from fblsec.files.channels.candidates import covariance_names, find_candidates
from fblsec.files.channels.descriptions import describe_sizes, shell_overrides
from fblsec.files.channels.fields import COVARIANCES, ChannelFileFields
from fblsec.files.channels.layout_builder import build_layout
from fblsec.files.channels.name_choices import NAME_FIELDS, NameChoice, name_choice_groups
from fblsec.files.channels.ranking import PossibleReading, rank_readings
from fblsec.files.channels.reading import Reading
from fblsec.files.channels.source import FileSource
from fblsec.support.errors import InputError
from fblsec.support.shell import shell_line

_MAX_SUGGESTIONS_IN_ERROR = 4
_MAX_COVARIANCES_TRIED = 2
# No other choice of arrays or axes would correct an error in one of these fields.
_FIELDS_WITHOUT_SUGGESTIONS = ("draws", "antennas", "covariances", "split")

# For an array of all receivers, a suggestion has to include an example of users and eavesdroppers.
_MAX_LISTED_LINKS = 32  # more receivers are split at random
_EXAMPLE_SPLIT = {"users": 4, "eavesdroppers": 4, "each_draw": True, "skip_blocked": True}
_EXAMPLE_POOL_DRAWS = 1000


@dataclass(frozen=True)
class Suggestion:
    """A reading that fits the file's headers.

    Attributes:
        changes: the fields to change in the user's settings, with their new values.
        reading: the changed settings, with the files.
        source: the draws that it gives. Their values have not been checked.
    """

    changes: dict[str, Any]
    reading: Reading
    source: FileSource

    @property
    def has_example_links(self) -> bool:
        """Whether the users and eavesdroppers are only an example, as the file does not say."""
        return "user_links" in self.changes or "split" in self.changes


def add_suggestions(error: InputError, settings: ChannelFileFields, files: FileSet) -> InputError:
    """Return the error with the first few suggested readings added, if any could correct it."""
    field = error.key.removeprefix("channel.")
    asks_for_covariances = "channel.covariances=" in error.problem
    if field in _FIELDS_WITHOUT_SUGGESTIONS or asks_for_covariances:
        return error
    # Take one more than can be shown, to learn whether there are more.
    suggestions = list(
        itertools.islice(suggest_readings(settings, files), _MAX_SUGGESTIONS_IN_ERROR + 1)
    )
    if not suggestions:
        return error
    with_eavesdroppers = [
        suggestion for suggestion in suggestions if suggestion.source.sizes.eavesdroppers
    ]
    preferred = with_eavesdroppers or suggestions

    entries = []
    for number, suggestion in enumerate(preferred[:_MAX_SUGGESTIONS_IN_ERROR], 1):
        overrides = shell_overrides("channel", suggestion.changes)
        entries.append(f"({number}) {describe_sizes(suggestion.source.sizes)}: {overrides}")
    heading = "Readings that fit"
    if any(suggestion.has_example_links for suggestion in preferred):
        heading += ", with example links"
    details = "more readings" if len(suggestions) > len(entries) else "their SNRs"
    command = shell_line(["fblsec", "inspect", files.path])
    return InputError(
        f"{error.problem}. {heading}: {' ; '.join(entries)} ; to see {details}, run {command}",
        error.key,
    )


def suggest_readings(
    settings: ChannelFileFields, files: FileSet, other_paths: Sequence[str] = ()
) -> Iterator[Suggestion]:
    """Yield the readings that fit the files, the most usual first.

    All of them come from the first group of name choices in which any reading fits.

    Args:
        settings: the user's settings so far. Readings that agree with them are preferred.
        files: the files at `settings.path`.
        other_paths: further files of the same data set. By default these are the files in the same
            folder whose names suggest that they belong to it.
    """
    candidates = find_candidates(files, other_paths or find_companion_files(files.path))
    has_standard_covariances = COVARIANCES in files.arrays
    covariance_options = []
    if not settings.covariances and not has_standard_covariances:
        covariance_options = covariance_names(candidates)[:_MAX_COVARIANCES_TRIED]
    # Covariances under the standard name rule out the orders that they do not fit, if any does fit.
    strictness_levels = [True, False] if has_standard_covariances else [False]

    for group in name_choice_groups(settings, files, candidates):
        readings = _possible_readings(group, files)
        ranked = rank_readings(readings, settings.axes, files.arrays.written_by_fblsec)
        for covariances_must_fit in strictness_levels:
            any_fits = False
            for reading in ranked:
                suggestion = _try_reading(
                    settings, files, reading, covariance_options, covariances_must_fit
                )
                if suggestion:
                    any_fits = True
                    yield suggestion
            if any_fits:
                return


def _possible_readings(group: list[NameChoice], files: FileSet) -> list[PossibleReading]:
    """Return each choice of names in the group, combined with each order of axes for its arrays."""
    may_have_paths = any(map(suggests_impulse_response, files.arrays))
    readings = []
    for position, names in enumerate(group):
        for axes, shapes in possible_orders(names.values(), files, may_have_paths).items():
            readings.append(PossibleReading(names, position, axes, shapes))
    return readings


def _try_reading(
    settings: ChannelFileFields,
    files: FileSet,
    reading: PossibleReading,
    covariance_options: list[str],
    covariances_must_fit: bool,
) -> Suggestion | None:
    """Return the reading as a suggestion, or None if its settings would raise an error.

    The suggestion includes the first of the arrays in `covariance_options` that fits, if any does.
    """
    changes: dict[str, Any] = {field: None for field in NAME_FIELDS if getattr(settings, field)}
    changes |= reading.names
    if reading.axes:
        changes["axes"] = reading.axes
    for name in covariance_options:
        if suggestion := _try_changes(settings, files, changes | {"covariances": name}, True):
            return suggestion
    return _try_changes(settings, files, changes, covariances_must_fit)


def _try_changes(
    settings: ChannelFileFields, files: FileSet, changes: dict[str, Any], covariances_must_fit: bool
) -> Suggestion | None:
    """Return the changes as a suggestion, with example links if needed, or None if they fail."""
    try:
        if changes.get("variable"):
            changes = changes | _example_links(Reading(settings.replace(**changes), files))
        reading = Reading(settings.replace(**changes), files)
        if covariances_must_fit:
            build_layout(reading, covariances=True)
        return Suggestion(changes, reading, FileSource(build_layout(reading, covariances=False)))
    except InputError:
        return None


def _example_links(reading: Reading) -> dict[str, Any]:
    """Return settings that divide an array of all receivers into users and eavesdroppers.

    Whatever the user has already chosen is kept. If nothing is chosen, the first half are users,
    or a large array is split at random.
    """
    settings = reading.settings
    if settings.split.users or None not in (settings.user_links, settings.eavesdropper_links):
        return {}
    draws, receivers, _ = reading.arrange_gains()[0].shape
    users = list(settings.user_links or ())
    eavesdroppers = list(settings.eavesdropper_links or ())

    if receivers > _MAX_LISTED_LINKS and not users and not eavesdroppers:
        if draws == 1:
            return {"split": _EXAMPLE_SPLIT, "draws": settings.draws or _EXAMPLE_POOL_DRAWS}
        return {"split": _EXAMPLE_SPLIT}

    unassigned = [link for link in range(receivers) if link not in users + eavesdroppers]
    if users:
        eavesdroppers = unassigned
    elif eavesdroppers:
        users = unassigned
    else:
        half = (receivers + 1) // 2
        users, eavesdroppers = unassigned[:half], unassigned[half:]
    return {"user_links": users, "eavesdropper_links": eavesdroppers}
