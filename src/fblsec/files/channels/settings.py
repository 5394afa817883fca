"""The settings of `channel=file`."""

from functools import lru_cache
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fblsec.channels.base import ChannelSettings
from fblsec.channels.batch import KNOWLEDGE, Channels, ChannelSource, Needs, Sizes
from fblsec.files.array_selection import FileSet, Names, files_named
from fblsec.files.axes import Axes
from fblsec.files.channels.array_names import key_of
from fblsec.files.channels.caveats import caveats_of
from fblsec.files.channels.reading import Reading
from fblsec.files.channels.source import FileSource
from fblsec.files.channels.suggested_readings import with_hints
from fblsec.files.paths import state_of
from fblsec.model.scenario import Decibels, Scenario
from fblsec.support.errors import InputError
from fblsec.support.keys import KeySpec, Role
from fblsec.support.limits import MAX_DRAWS
from fblsec.support.settings import FilePath, Settings


def _listed(value: Any) -> Any:
    return (value,) if isinstance(value, int) else value


Indices = Annotated[
    tuple[Annotated[int, Field(ge=0)], ...] | None,
    BeforeValidator(_listed),
    Field(description="a list of indices from 0"),
]


class RandomSplit(Settings):
    """Users and eavesdroppers picked at random from an array of all receivers."""

    users: Annotated[int, Field(ge=1)] | None = None
    eavesdroppers: Annotated[int, Field(ge=0)] | None = None  # None: all the others
    seed: Annotated[int, KeySpec(role=Role.SAMPLING)] = Field(default=0, ge=0)
    each_draw: bool = False
    skip_blocked: bool = False


class ChannelFile(ChannelSettings):
    """Channels from a file. The manual's page on channel files explains each setting.

    Examples:
        >>> import tempfile, fblsec
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fblsec.OneRing().draw(5).save(f"{folder}/h.npz")
        ...     fblsec.ChannelFile(path=f"{folder}/h.npz", antennas=[0, 1, 2, 3]).load()
        Channels(5 draws, N=4, K=4, M=4)
    """

    name: Literal["file"] = "file"
    path: Annotated[FilePath, KeySpec("Channel file", phrase="{}", noun="file", input_file=True)]
    users: Names = None
    eavesdroppers: Names = None  # or "none"; or "drawn", from the covariances
    covariances: Names = None
    user_covariances: Names = None  # this and the next four: or "none"
    user_estimates: Names = None
    user_error_covariances: Names = None
    eavesdropper_estimates: Names = None
    eavesdropper_error_covariances: Names = None
    variable: Names = None
    axes: Axes = None
    user_links: Indices = None
    eavesdropper_links: Indices = None
    split: RandomSplit = RandomSplit()
    antennas: Indices = None
    conjugate: bool = False
    gain_offset_db: Annotated[
        Decibels, KeySpec("Gain offset", unit="dB", phrase="gain offset {} dB", noun="gain offset")
    ] = 0.0
    estimate_covariances: bool = False
    draws: Annotated[
        Annotated[int, Field(ge=1)] | None, KeySpec(role=Role.SAMPLING, searchable=False)
    ] = None

    @model_validator(mode="after")
    def _one_reading(self) -> Self:
        listed = (self.user_links, self.eavesdropper_links) != (None, None)
        named = self.covariances or self.user_covariances
        clashes = {
            "variable": (self.variable and (self.users or self.eavesdroppers), "channel.users"),
            "split.users": (self.split.users and listed, "lists of links"),
            "estimate_covariances": (self.estimate_covariances and named, "covariances"),
        }
        for key, (clash, other) in clashes.items():
            if clash:
                raise InputError(f"cannot be given together with {other}", key)
        if self.split.users is None and self.split != RandomSplit():
            raise InputError("missing; a random split needs the number of users", "split.users")
        if self.split.skip_blocked and self.split.eavesdroppers is None:
            raise InputError("missing; skip_blocked needs their number", "split.eavesdroppers")
        return self

    def load(
        self, *, covariances: bool = False, seed: int = 0, estimates: bool = False
    ) -> Channels:
        """All the draws, in memory; `covariances` asks for those that partial CSI needs.

        `estimates` asks for whatever the file holds for estimated CSI. `seed` is for draws from a
        pool or from covariances.
        """
        source = self.source(covariances, estimates).seeded(seed)
        return source.read(0, source.sizes.draws)

    def sizes(self, asked: Sizes, needs: Needs) -> Sizes:
        if needs.eavesdropper_antennas > 1 and self.split.users:
            problem = "cannot be used with channel.split, which would join unrelated links"
            remedy = "list each one's antennas in turn in channel.eavesdropper_links"
            raise InputError(f"{problem}; {remedy}", "system.eavesdropper_antennas")
        return self._unchecked(needs.covariances, needs.estimates).sizes

    def name_of(self, array: str) -> Any:
        """The setting that names one of `KNOWLEDGE`."""
        return getattr(self, key_of(array))

    def with_draws(self, draws: int) -> Self:
        """The same reading with this many draws, or with all that the file has if it has fewer."""
        source = self.replace(draws=None)._unchecked(False)
        held = source.sizes.draws
        if source.layout.endless and draws > held:
            return self.replace(draws=min(draws, MAX_DRAWS))
        return self.replace(draws=draws if draws < held else None)

    def input_files(self) -> tuple[str, ...]:
        names = self.variable, self.users, self.eavesdroppers, *map(self.name_of, KNOWLEDGE)
        return files_named(self.path, *names)

    def open(self, asked: Sizes, needs: Needs, seed: int) -> ChannelSource:
        return self.source(needs.covariances, needs.estimates).seeded(seed)

    def caveats(self, covariances: bool = False, estimates: bool = False) -> list[str]:
        """What a reader of the results must know of this reading, a sentence or two for each."""
        return caveats_of(Reading(self, self._files()), self.source(covariances, estimates))

    def median_snrs(
        self, scenario: Scenario, covariances: bool, estimates: bool = False
    ) -> dict[str, float]:
        """In dB for one antenna at full power, over links and draws; none where the gain is 0."""
        snrs = self.source(covariances, estimates).survey().snrs_db(scenario)
        return {f"median_{role}_snr_db": snr for role, snr in snrs.items()}

    def source(self, covariances: bool, estimates: bool = False) -> FileSource:
        """The file's draws, every value checked."""
        source = self._unchecked(covariances, estimates)
        source.survey()
        return source

    def _files(self) -> FileSet:
        return _files(self.path, state_of(self.input_files()))

    def _unchecked(self, covariances: bool, estimates: bool = False) -> FileSource:
        return _source(self, covariances, estimates, self._files())


@lru_cache(2)
def _files(path: str, _state: object) -> FileSet:
    return FileSet(path)


@lru_cache(3)  # a sweep reads and checks its file once for each CSI mode
def _source(
    settings: ChannelFile, covariances: bool, estimates: bool, files: FileSet
) -> FileSource:
    try:
        return FileSource(Reading(settings, files).layout(covariances, estimates))
    except InputError as error:
        raise with_hints(error, settings, files) from None
