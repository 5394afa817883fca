"""Random channels: the one-ring model and independent Rayleigh fading."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.special import roots_legendre

from fblsec.channels.base import ChannelSettings
from fblsec.channels.batch import Channels, ChannelSource, Needs, Sizes
from fblsec.channels.geometry import Geometry, PathLoss, Places
from fblsec.channels.kernels.rays import sum_rays
from fblsec.channels.steering import circular_array, linear_array
from fblsec.support.arrays import ComplexArray, IntArray, RealArray
from fblsec.support.errors import InputError
from fblsec.support.keys import KeySpec
from fblsec.support.randomness import Stream, complex_normal, per_draw


class ChannelModel(ChannelSettings):
    """Channels that are generated, over a geometry and a path loss."""

    geometry: Geometry = Geometry()
    path_loss: PathLoss = PathLoss()

    def draw(
        self,
        draws: int,
        *,
        antennas: int = 8,
        users: int = 4,
        eavesdroppers: int = 4,
        seed: int = 0,
        covariances: bool = True,
        eavesdropper_antennas: int = 1,
    ) -> Channels:
        """The first `draws` draws of a seed, all in memory.

        Args:
            draws: how many.
            antennas: N.
            users: K.
            eavesdroppers: M.
            seed: the first n draws of a seed do not depend on the total.
            covariances: whether to keep the eavesdroppers', which partial CSI needs.
            eavesdropper_antennas: the links of each, which share its place and fade independently.
                The `Scenario` must be given the same number.
        """
        if eavesdropper_antennas < 1:
            raise InputError(
                f"got {eavesdropper_antennas} eavesdropper_antennas; allowed: 1 or more"
            )
        sizes = Sizes(draws, antennas, users, eavesdroppers * eavesdropper_antennas)
        needs = Needs(covariances, covariances, eavesdropper_antennas)
        return self.open(sizes, needs, seed).read(0, draws)

    def sizes(self, asked: Sizes, needs: Needs) -> Sizes:
        asked.check()
        self.geometry.users.check(asked.users, "users")
        listeners = asked.eavesdroppers // needs.eavesdropper_antennas
        self.geometry.eavesdroppers.check(listeners, "eavesdroppers")
        return asked


class GaussianFading(ChannelModel):
    """A channel is a linear map of independent Gaussian gains."""

    def open(self, asked: Sizes, needs: Needs, seed: int) -> ChannelSource:
        return _Draws(self, self.sizes(asked, needs), needs, seed)

    def array_positions(self, antennas: int) -> RealArray | None:
        """(N, 3) in wavelengths; None if the model has no array."""
        return None

    @abstractmethod
    def paths(self, antennas: int) -> int:
        """How many Gaussian gains make one link's channel."""

    @abstractmethod
    def fade(
        self, angles: RealArray, gains: ComplexArray, antennas: int, covariances: bool
    ) -> tuple[ComplexArray, ComplexArray | None]:
        """Channels (links, N) of unit mean power per antenna and, on request, their covariances."""


class Rayleigh(GaussianFading):
    """Independent fading at every antenna: `h ~ CN(0, gain I)`.

    Examples:
        >>> import fblsec
        >>> fblsec.Rayleigh().draw(10, antennas=16, covariances=False)
        Channels(10 draws, N=16, K=4, M=4)
    """

    name: Literal["rayleigh"] = "rayleigh"

    def paths(self, antennas: int) -> int:
        return antennas

    def fade(
        self, angles: RealArray, gains: ComplexArray, antennas: int, covariances: bool
    ) -> tuple[ComplexArray, ComplexArray | None]:
        return gains, np.tile(np.eye(antennas) + 0j, (len(gains), 1, 1)) if covariances else None


class OneRing(GaussianFading):
    """The paper's model: `h ~ CN(0, gain R)`, with R the mean of `a(t) a(t)^H` near the link.

    The mean is a Gauss-Legendre sum. A channel is the sum of one Gaussian ray at each node, so it
    has that very covariance, however close to singular.

    Attributes:
        array: "linear" or "circular", with half a wavelength between neighbours.
        spread_deg: t is uniform within this many degrees either side of the link's angle.
        geometry: where users and eavesdroppers stand.
        path_loss: what gives the gain.

    Examples:
        >>> import fblsec
        >>> fblsec.OneRing(spread_deg=10).draw(100, antennas=16, eavesdroppers=8)
        Channels(100 draws, N=16, K=4, M=8, with covariances)
    """

    name: Literal["one_ring"] = "one_ring"
    array: Annotated[
        Literal["linear", "circular"],
        KeySpec(choices={"linear": "linear array", "circular": "circular array"}),
    ] = "linear"
    spread_deg: Annotated[
        float, KeySpec("Angular spread", unit="degrees", phrase="spread {} degrees", noun="spread")
    ] = Field(default=30.0, ge=0, le=180)

    def array_positions(self, antennas: int) -> RealArray:
        """(N, 3) in wavelengths, for `steering_vectors`."""
        return (circular_array if self.array == "circular" else linear_array)(antennas)

    def paths(self, antennas: int) -> int:
        """Enough nodes for 1e-12, from the largest phase that an entry of R sweeps through."""
        sweep = math.pi * (antennas - 1) * math.radians(self.spread_deg)
        return math.ceil(0.55 * sweep + 5.5 * sweep ** (1 / 3) + 3 + self.spread_deg / 10)

    def fade(
        self, angles: RealArray, gains: ComplexArray, antennas: int, covariances: bool
    ) -> tuple[ComplexArray, ComplexArray | None]:
        nodes, weights = _quadrature(self.paths(antennas))
        channels = np.empty((len(angles), antennas), complex)
        matrices = np.empty((len(angles) * covariances, antennas, antennas), complex)
        offsets = math.radians(self.spread_deg) * nodes
        sum_rays(angles, offsets, weights / 2, self.array == "circular", gains, channels, matrices)
        return channels, matrices if covariances else None


_quadrature = lru_cache(roots_legendre)


@dataclass(frozen=True)
class _Draws:
    model: GaussianFading
    sizes: Sizes
    needs: Needs
    seed: int

    def read(self, start: int, stop: int) -> Channels:
        draws = np.arange(start, stop)
        users, others = self._places(draws)
        h, _ = self._links(users, draws, "user", False)
        g, covariances = self._links(others, draws, "eavesdropper", self.needs.covariances)
        return Channels(
            h,
            g,
            covariances,
            first_draw=start,
            check=False,
            user_positions=users.positions,
            eavesdropper_positions=others.positions,
            array_positions=self.model.array_positions(self.sizes.antennas),
            model=self.covariances,
        )

    def covariances(self, role: str, start: int, stop: int) -> ComplexArray:
        """Made only when they are asked for, as they take N times the channels' memory."""
        draws = np.arange(start, stop)
        _, matrices = self._links(self._places(draws)[role != "user"], draws, role, True)
        assert matrices is not None
        return matrices

    def _places(self, draws: IntArray) -> tuple[Places, Places]:
        each = self.needs.eavesdropper_antennas
        return self.model.geometry.place(self.sizes, draws, self.seed, each)

    def _gains(self, draws: IntArray, role: str, paths: int) -> ComplexArray:
        """One more antenna for each eavesdropper leaves the earlier ones as they were."""
        if role == "user":
            shape = (self.sizes.users, paths)
            return per_draw(complex_normal, shape, draws, self.seed, Stream.USER_FADING)
        each = self.needs.eavesdropper_antennas
        shape, key = (self.sizes.eavesdroppers // each, paths), Stream.EAVESDROPPER_FADING
        keys = [(key,), *((key, antenna) for antenna in range(1, each))]
        return np.stack([per_draw(complex_normal, shape, draws, self.seed, *k) for k in keys], 2)

    def _links(
        self, places: Places, draws: IntArray, role: str, covariances: bool
    ) -> tuple[ComplexArray, ComplexArray | None]:
        antennas, paths = self.sizes.antennas, self.model.paths(self.sizes.antennas)
        gains = self._gains(draws, role, paths)
        channels, matrices = self.model.fade(
            places.angles.ravel(), gains.reshape(-1, paths), antennas, covariances
        )
        power = self.model.path_loss.gain(places.distances)[..., None]
        shape = (*places.angles.shape, antennas)
        if matrices is not None:
            matrices = matrices.reshape(*shape, antennas)
            matrices *= power[..., None]
        return np.sqrt(power) * channels.reshape(shape), matrices
