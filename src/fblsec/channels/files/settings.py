"""`ChannelFile`, the public settings of `channel=file` with the methods that read the file."""

from dataclasses import replace
from functools import lru_cache
from typing import Self

from fblsec.channels.batch import CSI_ARRAYS, Channels, ChannelSource, Needs, Sizes
from fblsec.channels.files.array_selection import FileSet, referenced_files
from fblsec.channels.files.caveats import list_caveats
from fblsec.channels.files.doubts import UseCheck, doubts_about_axes, doubts_about_gains
from fblsec.channels.files.fields import ChannelFileFields
from fblsec.channels.files.layout_builder import build_layout
from fblsec.channels.files.paths import cache_key_of_files
from fblsec.channels.files.reading import Reading
from fblsec.channels.files.source import FileSource
from fblsec.model.scenario import Scenario
from fblsec.support.errors import InputError
from fblsec.support.limits import MAX_DRAWS
from fblsec.support.shell import shell_line

# The errors that another choice of arrays or axes may correct. Some name no single key.
_KEYS_OF_A_READING = (
    "",
    "channel.users",
    "channel.eavesdroppers",
    "channel.variable",
    "channel.axes",
)


class ChannelFile(ChannelFileFields):
    """Channels from a file. The manual's page on channel files explains each setting.

    Examples:
        >>> import tempfile, fblsec
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fblsec.OneRing().draw(5).save(f"{folder}/h.npz")
        ...     fblsec.ChannelFile(path=f"{folder}/h.npz", antennas=[0, 1, 2, 3]).load()
        Channels(5 draws, N=4, K=4, M=4)
    """

    def load(
        self, *, covariances: bool = False, seed: int = 0, estimates: bool = False
    ) -> Channels:
        """Read all the draws into memory.

        Args:
            covariances: whether to include the eavesdroppers' covariances, for partial CSI.
            seed: the seed for draws that are picked from a pool or generated from covariances.
            estimates: whether to include the arrays that the file holds for estimated CSI.

        Raises:
            InputError: if the axes seem to be misread. For an implausible SNR, real gains and
                missing eavesdroppers, `solve` and `score` raise it, since they know the scenario.
        """
        source = self.source(covariances, estimates).seeded(seed)
        check_use = self.use_check(covariances, estimates).raise_doubt
        return replace(source.read(0, source.sizes.draws), check_use=check_use)

    def sizes(self, asked: Sizes, needs: Needs) -> Sizes:
        """Return the sizes that the file's headers give. The sizes in `asked` are ignored."""
        if needs.eavesdropper_antennas > 1 and self.split.users:
            raise InputError(
                "cannot be used with channel.split, which would join unrelated links; list the "
                "antennas of each eavesdropper consecutively in channel.eavesdropper_links",
                "system.eavesdropper_antennas",
            )
        return self._unchecked_source(needs.covariances, needs.estimates).sizes

    def with_draws(self, draws: int) -> Self:
        """Return a copy that gives this many draws, or as many as the file can give if fewer."""
        source = self.replace(draws=None)._unchecked_source(covariances=False)
        stored = source.sizes.draws
        if draws < stored:
            return self.replace(draws=draws)
        if draws > stored and source.layout.has_unlimited_draws:
            return self.replace(draws=min(draws, MAX_DRAWS))
        return self.replace(draws=None)

    def with_all_draws(self, if_unlimited: int) -> Self:
        """Return a copy that gives all stored draws, or at least so many if it can give any."""
        whole = self.replace(draws=None)
        layout = whole._unchecked_source(covariances=False).layout
        if layout.has_unlimited_draws and layout.draws_in_file < if_unlimited:
            return self.replace(draws=if_unlimited)
        return whole

    def input_files(self) -> tuple[str, ...]:
        """Return the files at `path`, and any other files that the arrays' names refer to."""
        csi_names = [self.name_of(array) for array in CSI_ARRAYS]
        return referenced_files(
            self.path, self.variable, self.users, self.eavesdroppers, *csi_names
        )

    def open(self, asked: Sizes, needs: Needs, seed: int) -> ChannelSource:
        """Return the source of a job's draws. The file decides the sizes, not `asked`."""
        return self.source(needs.covariances, needs.estimates).seeded(seed)

    def caveats(self, covariances: bool = False, estimates: bool = False) -> list[str]:
        """Return the facts about how the file is read that anyone using the results should see.

        The arguments are as for `load`.
        """
        reading = Reading(self, self._files())
        source = self.source(covariances, estimates)
        return list_caveats(reading, source.layout, source.survey())

    def median_snrs(
        self, scenario: Scenario, covariances: bool, estimates: bool = False
    ) -> dict[str, float]:
        """Return `median_user_snr_db` and `median_eavesdropper_snr_db`.

        Each is the SNR of one antenna at full power, as a median over links and draws. It is left
        out if the median gain is 0.
        """
        snrs = self.source(covariances, estimates).survey().snrs_db(scenario)
        return {f"median_{role}_snr_db": snr for role, snr in snrs.items()}

    def source(self, covariances: bool, estimates: bool = False) -> FileSource:
        """Check every value, and return a source that reads the draws in pieces.

        The arguments are as for `load`.
        """
        source = self._unchecked_source(covariances, estimates)
        source.survey()
        if doubts := doubts_about_axes(Reading(self, self._files()), source.layout):
            raise InputError(f"{self.path}: {doubts[0]}")
        return source

    def use_check(self, covariances: bool, estimates: bool = False) -> UseCheck:
        """Return the check for signs of a misread file that matter once rates are computed."""
        source = self.source(covariances, estimates)
        files = self._files()
        has_eavesdroppers = bool(source.sizes.eavesdroppers) or "eavesdroppers" in files.arrays
        doubts = doubts_about_gains(Reading(self, files), source.survey())
        return UseCheck(self, source.survey(), has_eavesdroppers, doubts)

    def _files(self) -> FileSet:
        """Return the opened files. They are opened again if any of them has changed."""
        return _cached_files(self.path, cache_key_of_files(self.input_files()))

    def _unchecked_source(self, covariances: bool, estimates: bool = False) -> FileSource:
        """Return the source of the draws without checking their values."""
        return _cached_source(self, covariances, estimates, self._files())


@lru_cache(2)
def _cached_files(path: str, _cache_key: object) -> FileSet:
    """Open the files at a path, once for each value of the cache key."""
    return FileSet(path)


@lru_cache(8)  # so that a sweep reads and checks its file only once for each CSI mode
def _cached_source(
    settings: ChannelFile, covariances: bool, estimates: bool, files: FileSet
) -> FileSource:
    """Build the source of the draws, or raise an error that points to `fblsec inspect`."""
    try:
        return FileSource(build_layout(Reading(settings, files), covariances, estimates))
    except InputError as error:
        if error.key not in _KEYS_OF_A_READING:
            raise
        command = shell_line(["fblsec", "inspect", files.path])
        problem = f"{error.problem} ; for the readings that fit, run {command}"
        raise InputError(problem, error.key) from None
