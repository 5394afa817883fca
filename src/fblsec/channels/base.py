"""The settings that every kind of channel, modelled or read from a file, has in common."""

from abc import abstractmethod
from typing import Annotated

from fblsec.channels.batch import ChannelSource, Needs, Sizes
from fblsec.support.keys import KeySpec
from fblsec.support.settings import Settings

CHANNEL_PHRASES = {
    "one_ring": "one-ring channels",
    "rayleigh": "Rayleigh channels",
    "rician": "Rician channels",
    "file": "stored channels",
}


class ChannelSettings(Settings):
    """The `channel` group of the config."""

    name: Annotated[str, KeySpec(choices=CHANNEL_PHRASES)]

    def sizes(self, asked: Sizes, needs: Needs) -> Sizes:
        """The sizes that `open` will give, found without reading or drawing any channel."""
        return asked

    def input_files(self) -> tuple[str, ...]:
        """The files whose content decides the channels."""
        return ()

    @abstractmethod
    def open(self, asked: Sizes, needs: Needs, seed: int) -> ChannelSource:
        """The draws. `asked` counts each of an eavesdropper's antennas."""
