"""`fblsec inspect`: what a file holds, and each way to read it as channels."""

import itertools
import math
import os
import time
from collections.abc import Sequence

from fblsec.files.array_selection import FileSet
from fblsec.files.channels.array_names import companions
from fblsec.files.channels.caveats import caveats_of
from fblsec.files.channels.descriptions import described, overrides
from fblsec.files.channels.settings import ChannelFile
from fblsec.files.channels.suggested_readings import Hint, hints
from fblsec.files.channels.survey import PLAUSIBLE_SNR_DB, Survey, described_snrs
from fblsec.files.lazy_array import likeliest_first
from fblsec.files.paths import series_in
from fblsec.model.scenario import Scenario
from fblsec.support.errors import InputError

_SHOWN = 12  # readings
_SAMPLE_BYTES, _SAMPLE_DRAWS = 2**22, 1000  # behind each median, or one draw if that is more
_MOST_BYTES, _MOST_SECONDS = 2**25, 1.0  # of a draw, and in all, for readings after the first


def inspect(paths: Sequence[str], everything: bool = False) -> int:
    """Several paths are one set, as are the different files of a folder."""
    paths = [os.path.expanduser(path) for path in paths]
    if len(paths) == 1 and os.path.isdir(paths[0]) and len(series_in(paths[0])) > 1:
        paths = list(series_in(paths[0]))
    files, others = FileSet(paths[0]), paths[1:] or list(companions(paths[0]))
    for each in (files, *map(FileSet, others)):
        _list_arrays(each)
    if "precoders" in files.arrays:
        print(
            f"To score its precoders: algorithm=file {overrides('algorithm', {'path': paths[0]})}"
        )
        if "users" not in files.arrays:
            return 0
    found = hints(ChannelFile(path=paths[0]), files, others)
    shown = list(itertools.islice(found, None if everything else _SHOWN))
    if not shown:
        raise InputError(f"no array of {paths[0]} can be read as channels")
    scenario, deadline, snrs = Scenario(), math.inf, []
    print(
        "Readings that fit, the likeliest first. The file cannot tell which is true: check the "
        f"sizes.\nSNRs are medians per antenna at {scenario.power_dbm:g} dBm, of the first draws."
    )
    for number, hint in enumerate(shown, 1):
        slow = time.monotonic() > deadline or hint.source.layout.draw_bytes > _MOST_BYTES
        snrs += _print_reading(number, hint, scenario, everything or number == 1 or not slow)
        deadline = min(deadline, time.monotonic() + _MOST_SECONDS)
    print()
    if next(found, None):
        print("Less likely readings fit too; --all shows them.")
    if any(hint.example for hint in shown):
        print("Which receivers are users and eavesdroppers is an example: put in your own.")
    if len(shown[0].changes.get("axes", ())) > 3:
        print("A number in channel.axes takes that index alone, such as one subcarrier.")
    least, most = PLAUSIBLE_SNR_DB
    if snrs and not any(least <= snr <= most for snr in snrs):
        print(
            "These SNRs are implausible; for normalised data add channel.gain_offset_db=-80 or so."
        )
    print("Link j receives h_j^H x; for gains saved as in y = H x, add channel.conjugate=true.")
    return 0


def _list_arrays(files: FileSet) -> None:
    first, arrays = files.files[0], files.arrays
    series = (
        f": {len(files.files):,} files, {first.name} to {files.files[-1].name}; the first holds"
    )
    print(files.path + series * (len(files.files) > 1))
    width = max(map(len, arrays), default=0)
    for name in likeliest_first(arrays):
        array = arrays[name]
        kind = array.unusable or f"{array.shape}  {'real' if array.real else 'complex'}"
        print(f"  {name:{width}}  {kind}")
    print()


def _print_reading(number: int, hint: Hint, scenario: Scenario, sample: bool) -> list[float]:
    """Returns the SNRs that it showed."""
    source, survey, snrs = hint.source, Survey((0, 0), (False, False), 0), {}
    found = "SNR not read, to save time (--all reads it)"
    if sample:
        fitting = (
            _SAMPLE_DRAWS if source.layout.repeats else _SAMPLE_BYTES // source.layout.draw_bytes
        )
        try:
            survey = source.survey_first(
                min(max(int(fitting), 1), _SAMPLE_DRAWS, source.sizes.draws)
            )
            snrs = survey.snrs_db(scenario)
            found = f"SNR {described_snrs(snrs)}"
        except InputError as error:
            found = f"refused: {error}"
    print(f"\n{number}. {described(source.sizes)}; {found}")
    print(f"   channel=file {overrides('channel', {'path': source.layout.path} | hint.changes)}")
    if not source.sizes.eavesdroppers:
        print("   note: with no eavesdroppers, the rates say nothing of secrecy")
    for caveat in caveats_of(hint.reading, source, survey):
        print(f"   note: {caveat}")
    return list(snrs.values())
