"""The settings that every kind of channel, modelled or read from a file, has in common."""

from abc import abstractmethod
from typing import Annotated

from fblsec.channels.batch import ChannelSource, Needs, Sizes
from fblsec.support.keys import KeySpec
from fblsec.support.settings import Settings

# How a legend or a caption names each kind of channel.
CHANNEL_PHRASES = {
    "one_ring": "one-ring channels",
    "rayleigh": "Rayleigh channels",
    "rician": "Rician channels",
    "file": "stored channels",
}


class ChannelSettings(Settings):
    """The `channel` group of the config: settings that can be opened as a source of draws."""

    name: Annotated[str, KeySpec(choices=CHANNEL_PHRASES)]

    def sizes(self, asked: Sizes, needs: Needs) -> Sizes:
        """Return the sizes that `open` will give, without reading or drawing any channel."""
        return asked

    def input_files(self) -> tuple[str, ...]:
        """Return the paths of the user's files whose content determines the channels."""
        return ()

    @abstractmethod
    def open(self, asked: Sizes, needs: Needs, seed: int) -> ChannelSource:
        """Return the source of the draws.

        Args:
            asked: the sizes in the config. M counts each antenna of each eavesdropper.
            needs: what the job needs besides the channels themselves.
            seed: the job's seed.
        """
