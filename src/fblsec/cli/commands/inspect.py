"""`fblsec inspect`, which lists a file's arrays and the ways to read them as channels."""

import itertools
import math
import os
import time
from collections.abc import Sequence

from fblsec.files.array_selection import FileSet
from fblsec.files.axes import STANDARD_AXES
from fblsec.files.channels.array_names import find_companion_files
from fblsec.files.channels.caveats import list_caveats
from fblsec.files.channels.descriptions import describe_sizes, shell_overrides
from fblsec.files.channels.settings import ChannelFile
from fblsec.files.channels.source import FileSource
from fblsec.files.channels.suggested_readings import Suggestion, suggest_readings
from fblsec.files.channels.survey import PLAUSIBLE_SNR_DB, describe_snrs
from fblsec.files.lazy_array import names_by_relevance
from fblsec.files.paths import find_file_series
from fblsec.model.scenario import Scenario
from fblsec.support.errors import InputError

_MAX_READINGS_SHOWN = 12
# A reading's SNR is a median over its first draws, within these limits but over at least one draw.
_MAX_SAMPLE_BYTES = 2**22
_MAX_SAMPLE_DRAWS = 1000
# After the first reading, SNRs are left out if a draw is larger than this or the time is used up.
_MAX_BYTES_PER_DRAW = 2**25
_MAX_SECONDS = 1.0


def inspect(paths: Sequence[str], everything: bool = False) -> int:
    """Print the arrays of the files and the readings that fit them, and return the exit code.

    Args:
        paths: files, folders or glob patterns, which together are one data set. So are the files
            of a single folder.
        everything: whether to show all readings and all their SNRs, however long that takes.
    """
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

    suggestions = suggest_readings(ChannelFile(path=path), files, other_paths)
    shown = list(itertools.islice(suggestions, None if everything else _MAX_READINGS_SHOWN))
    if not shown:
        raise InputError(f"no array of {path} can be read as channels")
    snrs = _print_readings(shown, everything)
    print()
    if next(suggestions, None):
        print("Less likely readings also fit; --all shows them.")
    _print_advice(shown, snrs)
    return 0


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
    print(
        "These readings fit, the likeliest first. The file does not say which is right, so check "
        "the sizes.\n"
        f"Each SNR is a median per antenna over the first draws, at {scenario.power_dbm:g} dBm."
    )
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

    overrides = shell_overrides("channel", {"path": source.layout.path} | suggestion.changes)
    print(f"\n{number}. {describe_sizes(source.sizes)}; {result}")
    print(f"   channel=file {overrides}")
    if not source.sizes.eavesdroppers:
        print("   note: without eavesdroppers, the rates say nothing about secrecy")
    for caveat in list_caveats(suggestion.reading, source.layout, survey):
        print(f"   note: {caveat}")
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
    if len(suggestions[0].changes.get("axes", ())) > len(STANDARD_AXES):
        print("A number in channel.axes takes only that index of the axis, such as one subcarrier.")
    lowest, highest = PLAUSIBLE_SNR_DB
    if snrs and not any(lowest <= snr <= highest for snr in snrs):
        print(
            "These SNRs are implausible. For normalised data, add a path loss such as "
            "channel.gain_offset_db=-80."
        )
    print("Link j receives h_j^H x. For gains saved as in y = H x, add channel.conjugate=true.")
