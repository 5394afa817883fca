"""`fblsec inspect`, which lists a file's arrays and the ways to read them as channels."""

import math
import os
import time
from collections.abc import Sequence

from fblsec.files.array_selection import FileSet
from fblsec.files.channels.array_names import find_companion_files
from fblsec.files.channels.axis_orders import indexed_axes
from fblsec.files.channels.caveats import list_caveats
from fblsec.files.channels.descriptions import describe_sizes, shell_overrides
from fblsec.files.channels.doubts import (
    antennas_may_be_first,
    doubts_about_axes,
    doubts_about_gains,
)
from fblsec.files.channels.known_sizes import KnownSizes, list_alternatives
from fblsec.files.channels.name_choices import NAME_FIELDS
from fblsec.files.channels.settings import ChannelFile
from fblsec.files.channels.source import FileSource
from fblsec.files.channels.suggested_readings import Suggestion, possible_sizes, suggest_readings
from fblsec.files.channels.survey import PLAUSIBLE_SNR_DB, describe_snrs
from fblsec.files.lazy_array import names_by_relevance
from fblsec.files.paths import find_file_series
from fblsec.model.scenario import Scenario
from fblsec.support.errors import InputError
from fblsec.support.shell import shell_line

_MAX_READINGS_SHOWN = 12
_MIN_READINGS_SHOWN_OF_AN_ARRAY = 2
# A reading's SNR is a median over its first draws, within these limits but over at least one draw.
_MAX_SAMPLE_BYTES = 2**22
_MAX_SAMPLE_DRAWS = 1000
# After the first reading, SNRs are left out if a draw is larger than this or the time is used up.
_MAX_BYTES_PER_DRAW = 2**25
_MAX_SECONDS = 1.0


def inspect(paths: Sequence[str], everything: bool = False, known: KnownSizes | None = None) -> int:
    """Print the arrays of the files and the readings that fit them, and return the exit code.

    Args:
        paths: files, folders or glob patterns, which together are one data set. So are the files
            of a single folder.
        everything: whether to show all readings and all their SNRs, however long that takes.
        known: sizes that the readings must have.
    """
    known = known or KnownSizes()
    _require_valid_sizes(known)
    path, *other_paths = _expand_arguments(paths)
    files = FileSet(path)
    other_paths = other_paths or find_companion_files(path)
    for file_set in (files, *map(FileSet, other_paths)):
        _print_arrays(file_set)

    if "precoders" in files.arrays:
        override = shell_overrides("algorithm", {"path": path})
        print(f"To score its precoders: algorithm=file {override}")
        if "users" not in files.arrays:
            return 0

    settings = ChannelFile(path=path)
    suggestions = suggest_readings(settings, files, other_paths, known)
    if not suggestions:
        raise _no_reading_error(path, known, suggest_readings(settings, files, other_paths))
    is_standard = _has_standard_layout(suggestions)
    if is_standard and not everything:
        print("The arrays have fblsec's standard names, which imply the order of their axes.")
        suggestions = suggestions[:1]
    elif len(suggestions) > 1:
        print(f"{len(suggestions)} readings fit. Their order says nothing about which is right.")

    shown = suggestions if everything else _readings_to_show(suggestions)
    snrs = _print_readings(shown, everything)
    print()
    if len(shown) < len(suggestions):
        print(f"{len(suggestions) - len(shown)} more readings fit; --all shows them.")
    _print_advice(shown, snrs)
    if len(suggestions) > 1 and not is_standard:
        _print_question(paths, known, suggestions)
    return 0


def _require_valid_sizes(known: KnownSizes) -> None:
    """Raise an error if a size is too small for any channels."""
    for name, value in known.given.items():
        lowest = 0 if name == "eavesdroppers" else 1
        if value < lowest:
            raise InputError(f"got {value}; allowed: {lowest} or more", f"--{name}")


def _no_reading_error(path: str, known: KnownSizes, suggestions: list[Suggestion]) -> InputError:
    """Return the error that no reading has the known sizes. `suggestions` are those of any size."""
    if not suggestions:
        return InputError(f"no array of {path} can be read as channels")
    possible = [f"{flag} {values}" for flag, values in _sizes_by_flag(suggestions).items()]
    return InputError(
        f"no reading of {path} has {known.as_flags()}. These sizes are possible, though not in "
        f"every combination: {'; '.join(possible)}"
    )


def _sizes_by_flag(suggestions: list[Suggestion], min_values: int = 1) -> dict[str, str]:
    """Return each size's values in these readings by its flag, if it has at least `min_values`."""
    descriptions = {}
    for name, values in possible_sizes(suggestions).items():
        if len(values) < min_values:
            continue
        if name == "receivers":
            descriptions["--users and --eavesdroppers"] = (
                f"together up to {list_alternatives(values)}"
            )
        else:
            descriptions[f"--{name}"] = list_alternatives(values)
    return descriptions


def _has_standard_layout(suggestions: list[Suggestion]) -> bool:
    """Return whether the first reading is the standard one, and overlooks no eavesdroppers."""
    first = suggestions[0]
    sizes = first.source.sizes
    if not first.is_standard or (_has_doubtful_order(first) and sizes.draws <= sizes.antennas):
        return False
    has_other_arrays = any(_names_of(other) != _names_of(first) for other in suggestions)
    return bool(first.source.sizes.eavesdroppers) or not has_other_arrays


def _has_doubtful_order(suggestion: Suggestion) -> bool:
    """Return whether a reading takes the standard order of axes, and a job would doubt it."""
    reading = suggestion.reading
    return reading.settings.axes is None and antennas_may_be_first(
        reading, suggestion.source.layout
    )


def _names_of(suggestion: Suggestion) -> tuple[object, ...]:
    """Return the names of the arrays of gains in a reading."""
    return tuple(suggestion.changes.get(field) for field in NAME_FIELDS)


def _readings_to_show(suggestions: list[Suggestion]) -> list[Suggestion]:
    """Return all readings if they are few, or else the first ones of each choice of arrays."""
    if len(suggestions) <= _MAX_READINGS_SHOWN:
        return suggestions
    by_arrays: dict[object, list[Suggestion]] = {}
    for suggestion in suggestions:
        by_arrays.setdefault(_names_of(suggestion), []).append(suggestion)
    count = max(_MAX_READINGS_SHOWN // len(by_arrays), _MIN_READINGS_SHOWN_OF_AN_ARRAY)
    return [suggestion for group in by_arrays.values() for suggestion in group[:count]]


def _print_question(paths: Sequence[str], known: KnownSizes, suggestions: list[Suggestion]) -> None:
    """Print the sizes in which the readings differ, and ask the user for them."""
    varying = _sizes_by_flag(suggestions, min_values=2)
    unknown_flags = [f"--{name}" for name in KnownSizes._fields if name not in known.given]
    helpful_flags = [flag for flag in unknown_flags if flag in varying]
    if not helpful_flags:
        print(
            "\nThese readings give different channels, and the file does not say which is right. "
            "Which arrays and axes are yours? Check the program that wrote the file."
        )
        return
    print("\nThe file does not say which sizes are right. Which are yours?")
    for flag, values in varying.items():
        print(f"  {flag}: {values}")
    command = [shell_line(["fblsec", "inspect", *paths]), known.as_flags(), helpful_flags[0]]
    print(f"Give those that you know, as in: {' '.join(filter(None, command))} NUMBER")


def _expand_arguments(arguments: Sequence[str]) -> list[str]:
    """Expand `~`, and replace a single folder with several series of files by those series."""
    paths = [os.path.expanduser(argument) for argument in arguments]
    if len(paths) == 1 and os.path.isdir(paths[0]):
        series = find_file_series(paths[0])
        if len(series) > 1:
            return list(series)
    return paths


def _print_arrays(files: FileSet) -> None:
    """Print the path, and the name, shape and type of each array in its first file."""
    if len(files.files) > 1:
        first, last = files.files[0].name, files.files[-1].name
        print(f"{files.path}: {len(files.files):,} files, {first} to {last}; the first holds")
    else:
        print(files.path)
    name_width = max(map(len, files.arrays), default=0)
    for name in names_by_relevance(files.arrays):
        array = files.arrays[name]
        number_type = "real" if array.real else "complex"
        description = array.unusable or f"{array.shape}  {number_type}"
        print(f"  {name:{name_width}}  {description}")
    print()


def _print_readings(suggestions: list[Suggestion], everything: bool) -> list[float]:
    """Print a numbered list of the readings, and return all SNRs that were shown, in dB."""
    scenario = Scenario()
    print(f"Each SNR is a median per antenna over the first draws, at {scenario.power_dbm:g} dBm.")
    snrs = []
    deadline = math.inf
    for number, suggestion in enumerate(suggestions, 1):
        has_large_draws = suggestion.source.layout.bytes_per_draw > _MAX_BYTES_PER_DRAW
        too_slow = has_large_draws or time.monotonic() > deadline
        read_values = everything or number == 1 or not too_slow
        snrs += _print_reading(number, suggestion, scenario, read_values)
        if number == 1:
            deadline = time.monotonic() + _MAX_SECONDS
    return snrs


def _print_reading(
    number: int, suggestion: Suggestion, scenario: Scenario, read_values: bool
) -> list[float]:
    """Print one reading's sizes, overrides and caveats, and return the SNRs that were shown.

    With `read_values`, the first draws are read to check them and to find the SNRs.
    """
    source = suggestion.source
    survey = None
    snrs = {}
    result = "the SNR was not read, to save time (--all reads it)"
    if read_values:
        try:
            survey = source.survey_first(_sample_size(source))
            snrs = survey.snrs_db(scenario)
            result = f"SNR {describe_snrs(snrs)}"
        except InputError as error:
            result = f"error: {error}"

    changes = {"path": source.layout.path} | suggestion.changes
    if _has_doubtful_order(suggestion):  # choosing this reading confirms it
        changes["axes"] = source.layout.users.first.axes
    overrides = shell_overrides("channel", changes)
    print(f"\n{number}. {describe_sizes(source.sizes)}; {result}")
    print(f"   channel=file {overrides}")
    if not source.sizes.eavesdroppers:
        print("   note: without eavesdroppers, the rates say nothing about secrecy")
    if suggestion.unused_receivers and not source.layout.samples_from_pool:
        receivers = source.layout.users.shape[1]
        print(f"   note: each draw has {receivers:,} receivers, of which only some are used")
    array = source.layout.users.first
    for position in indexed_axes(array.axes, array.named.shape):
        length = array.named.shape[position]
        print(f"   note: only the first of the {length:,} entries of axis {position} is used")
    for caveat in list_caveats(suggestion.reading, source.layout, survey):
        print(f"   note: {caveat}")
    doubts = doubts_about_axes(suggestion.reading, source.layout)
    if survey:
        doubts += doubts_about_gains(suggestion.reading, survey)
    for doubt in doubts:
        print(f"   check: {doubt}")
    return list(snrs.values())


def _sample_size(source: FileSource) -> int:
    """Return the number of draws from which a reading's SNRs are computed."""
    draws = min(_MAX_SAMPLE_DRAWS, source.sizes.draws)
    if source.layout.reuses_draws:  # the stored draws are read as a whole in any case
        return draws
    draws_within_limit = int(_MAX_SAMPLE_BYTES // source.layout.bytes_per_draw)
    return min(draws, max(draws_within_limit, 1))


def _print_advice(suggestions: list[Suggestion], snrs: list[float]) -> None:
    """Print what the user may still have to change in the readings that were shown."""
    if any(suggestion.has_example_links for suggestion in suggestions):
        print("The choice of users and eavesdroppers is only an example; replace it with your own.")
    arrays = [suggestion.source.layout.users.first for suggestion in suggestions]
    if any(indexed_axes(array.axes, array.named.shape) for array in arrays):
        print("A number in channel.axes takes only that index of the axis, such as one subcarrier.")
    if any("sum" in array.axes for array in arrays):
        print("sum in channel.axes is right for paths or taps, but not for subcarriers or time.")
    lowest, highest = PLAUSIBLE_SNR_DB
    if snrs and not any(lowest <= snr <= highest for snr in snrs):
        print(
            "These SNRs are implausible. For normalised data, add a path loss such as "
            "channel.gain_offset_db=-80."
        )
    print("Link j receives h_j^H x. For gains saved as in y = H x, add channel.conjugate=true.")
