"""A user's function as a channel model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from fblsec.channels.batch import Channels, ChannelSource, Needs, Sizes
from fblsec.channels.geometry import PathLoss, Places
from fblsec.channels.models import ChannelModel
from fblsec.support.errors import InputError
from fblsec.support.plugin import Plugin
from fblsec.support.randomness import GROUP, Stream, generator


@dataclass(frozen=True, eq=False)
class Scene:
    """What a user's channel model is told about a few draws.

    Attributes:
        antennas: N.
        users: where the users stand: `distances` in metres and `angles` in radians, both
            (draws, K).
        eavesdroppers: likewise, (draws, M). One with several antennas has an entry for each.
        path_loss: its `gain(distances)` is the power gain of the config's path loss.
        covariances: whether the run needs covariances: partial CSI the eavesdroppers', and
            estimated CSI the users' too.
        rng: the source of all the model's random numbers. It belongs to these draws, so a seed
            gives the same channels at any total, chunk size or thread count.
    """

    antennas: int
    users: Places
    eavesdroppers: Places
    path_loss: PathLoss
    covariances: bool
    rng: np.random.Generator


class CustomChannel(Plugin, ChannelModel):
    """A user's `function(scene, **options)`, which returns the `Channels` of a `Scene`.

    Attributes:
        name: its label in runs.
        function: the function, or a class whose instances are called with the scene. In a config
            it is named as `module:function` or `path/to/file.py:function`.
        options: its keyword arguments.
        geometry: where users and eavesdroppers stand.
        path_loss: handed on in the scene.

    Examples:
        Line of sight from a linear array:

        >>> import numpy as np, fblsec
        >>> def line_of_sight(scene):
        ...     array = np.outer(np.arange(scene.antennas), [0, 0.5, 0])
        ...     def links(places):
        ...         amplitudes = np.sqrt(scene.path_loss.gain(places.distances))
        ...         return amplitudes[..., None] * fblsec.steering_vectors(array, places.angles)
        ...     return fblsec.Channels(links(scene.users), links(scene.eavesdroppers))
        >>> fblsec.CustomChannel(function=line_of_sight).draw(5).users.shape
        (5, 4, 8)
    """

    name: str = Field(default="custom", min_length=1)

    arguments: ClassVar[tuple[str, ...]] = ("scene",)

    def sizes(self, asked: Sizes, needs: Needs) -> Sizes:
        self.check_call("channel")
        return super().sizes(asked, needs)

    def open(self, asked: Sizes, needs: Needs, seed: int) -> ChannelSource:
        return _Draws(self, self.sizes(asked, needs), needs, seed, self.bound())


@dataclass(frozen=True)
class _Draws:
    """The function always makes a whole group of draws, which has a generator of its own."""

    model: CustomChannel
    sizes: Sizes
    needs: Needs
    seed: int
    function: Callable[[Scene], Any]

    def read(self, start: int, stop: int) -> Channels:
        firsts = range(start - start % GROUP, stop, GROUP)
        return Channels.joined(
            [self._group(at).read(max(start - at, 0), stop - at) for at in firsts]
        )

    def _group(self, first: int) -> Channels:
        draws, model = np.arange(first, first + GROUP), self.model
        covariances, estimates, each = self.needs
        places = model.geometry.place(self.sizes, draws, self.seed, each)
        positions = [group.positions for group in places]
        rng = generator(self.seed, Stream.CUSTOM_CHANNEL, first // GROUP)
        made = self.function(
            Scene(self.sizes.antennas, *places, model.path_loss, covariances or estimates, rng)
        )
        expected = self.sizes._replace(draws=GROUP)
        if not isinstance(made, Channels) or made.sizes != expected:
            found = (
                f"(draws, N, K, M) = {tuple(made.sizes)}"
                if isinstance(made, Channels)
                else f"a {type(made).__name__}"
            )
            allowed = f"fblsec.Channels with the scene's (draws, N, K, M) = {tuple(expected)}"
            raise InputError(f"channel model {model.name} gave {found}; allowed: {allowed}")
        kept = ("users", "eavesdroppers", *["eavesdropper_covariances"] * covariances)
        arrays: dict[str, Any] = {n: a for n, a in made.arrays().items() if estimates or n in kept}
        arrays |= zip(("user_positions", "eavesdropper_positions"), positions, strict=True)
        return Channels(**arrays | made.places(), first_draw=first, check=False)
