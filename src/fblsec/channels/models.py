"""The built-in channel models: the one-ring model and independent Rayleigh fading."""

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
    """A model that generates random channels from a geometry and a path loss.

    Attributes:
        geometry: where the users and eavesdroppers are.
        path_loss: gives the power gain at each distance.
    """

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
        """Return the first `draws` draws of a seed, all in memory.

        Args:
            draws: the number of draws.
            antennas: N.
            users: K.
            eavesdroppers: the number of eavesdroppers, which is M if each has one antenna.
            seed: selects the random numbers. The first n draws do not depend on `draws`.
            covariances: whether to keep the eavesdroppers' covariances, which partial CSI needs.
            eavesdropper_antennas: the number of antennas of each eavesdropper. They have the same
                position and fade independently. Give the `Scenario` the same number.
        """
        if eavesdropper_antennas < 1:
            raise InputError(
                f"got {eavesdropper_antennas} eavesdropper_antennas; allowed: 1 or more"
            )
        sizes = Sizes(draws, antennas, users, eavesdroppers * eavesdropper_antennas)
        needs = Needs(
            covariances=covariances,
            estimates=covariances,
            eavesdropper_antennas=eavesdropper_antennas,
        )
        return self.open(sizes, needs, seed).read(0, draws)

    def sizes(self, asked: Sizes, needs: Needs) -> Sizes:
        """Return the sizes asked for, after checking them against the limits and the geometry."""
        asked.check()
        self.geometry.users.check(asked.users, "users")
        eavesdroppers = asked.eavesdroppers // needs.eavesdropper_antennas
        self.geometry.eavesdroppers.check(eavesdroppers, "eavesdroppers")
        return asked


class GaussianFading(ChannelModel):
    """A model in which each channel is a linear function of independent Gaussian gains.

    A subclass implements `paths` and `fade`. This class draws the positions and the gains, and
    applies the path loss.
    """

    def open(self, asked: Sizes, needs: Needs, seed: int) -> ChannelSource:
        """Return a source that generates draws when they are read."""
        return _FadingSource(self, self.sizes(asked, needs), needs, seed)

    def array_positions(self, antennas: int) -> RealArray | None:
        """Return the antennas' positions (N, 3) in wavelengths; None if the model has no array."""
        return None

    @abstractmethod
    def paths(self, antennas: int) -> int:
        """Return the number of Gaussian gains that make up the channel of one link."""

    @abstractmethod
    def fade(
        self, angles: RealArray, gains: ComplexArray, antennas: int, covariances: bool
    ) -> tuple[ComplexArray, ComplexArray | None]:
        """Return channels before path loss, which have a mean power of 1 at each antenna.

        Args:
            angles: (links,), the angles of departure in radians.
            gains: (links, paths), independent and `CN(0, 1)`.
            antennas: N.
            covariances: whether to compute the covariances too.

        Returns:
            The channels (links, N), and their covariances (links, N, N) or None.
        """


class Rayleigh(GaussianFading):
    """Independent Rayleigh fading at every antenna: `h ~ CN(0, gain I)`.

    The gain is that of the path loss. The angles of the geometry have no effect.

    Examples:
        >>> import fblsec
        >>> fblsec.Rayleigh().draw(10, antennas=16, covariances=False)
        Channels(10 draws, N=16, K=4, M=4)
    """

    name: Literal["rayleigh"] = "rayleigh"

    def paths(self, antennas: int) -> int:
        """Return N, since each antenna has its own Gaussian gain."""
        return antennas

    def fade(
        self, angles: RealArray, gains: ComplexArray, antennas: int, covariances: bool
    ) -> tuple[ComplexArray, ComplexArray | None]:
        """Return the gains themselves as the channels, and identity covariances if wanted."""
        if not covariances:
            return gains, None
        return gains, np.tile(np.eye(antennas, dtype=complex), (len(gains), 1, 1))


class OneRing(GaussianFading):
    """The one-ring model, which the paper uses: `h ~ CN(0, gain R)`.

    With `a(t)` the steering vector, R is the mean of `a(t) a(t)^H` over the angles t near the
    link's angle. That mean is computed as a Gauss-Legendre sum. A channel is the sum of one
    Gaussian ray at each node, so it has exactly the covariance R, even if R is almost singular.

    Attributes:
        array: "linear" or "circular", with half a wavelength between neighbouring antennas.
        spread_deg: t is uniform within this many degrees on either side of the link's angle.
        geometry: where the users and eavesdroppers are.
        path_loss: gives the power gain at each distance.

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
        """Return the antennas' positions (N, 3) in wavelengths, as `steering_vectors` needs."""
        if self.array == "circular":
            return circular_array(antennas)
        return linear_array(antennas)

    def paths(self, antennas: int) -> int:
        """Return a number of quadrature nodes that gives R to an accuracy of 1e-12.

        It grows with the largest range of phases that an entry of R averages over.
        """
        max_phase = math.pi * (antennas - 1) * math.radians(self.spread_deg)
        return math.ceil(0.55 * max_phase + 5.5 * max_phase ** (1 / 3) + 3 + self.spread_deg / 10)

    def fade(
        self, angles: RealArray, gains: ComplexArray, antennas: int, covariances: bool
    ) -> tuple[ComplexArray, ComplexArray | None]:
        """Return `h = sum_i sqrt(weight_i) gain_i a(t_i)` for each link, and R if it is wanted."""
        nodes, weights = _gauss_legendre(self.paths(antennas))
        offsets = math.radians(self.spread_deg) * nodes
        mean_weights = weights / 2  # the weights of Gauss-Legendre add up to 2
        # The kernel fills both arrays, and skips the covariances if theirs is empty.
        channels = np.empty((len(angles), antennas), complex)
        matrices = np.empty((len(angles) if covariances else 0, antennas, antennas), complex)
        sum_rays(angles, offsets, mean_weights, self.array == "circular", gains, channels, matrices)
        return channels, (matrices if covariances else None)


_gauss_legendre = lru_cache(roots_legendre)


@dataclass(frozen=True)
class _FadingSource:
    """The `ChannelSource` of a `GaussianFading` model."""

    model: GaussianFading
    sizes: Sizes
    needs: Needs
    seed: int

    def read(self, start: int, stop: int) -> Channels:
        """Generate the draws `start` to `stop` (exclusive)."""
        draws = np.arange(start, stop)
        user_places, eavesdropper_places = self._draw_places(draws)
        users, _ = self._draw_channels(user_places, draws, "user", covariances=False)
        eavesdroppers, covariances = self._draw_channels(
            eavesdropper_places, draws, "eavesdropper", covariances=self.needs.covariances
        )
        return Channels(
            users,
            eavesdroppers,
            covariances,
            first_draw=start,
            check=False,
            user_positions=user_places.positions,
            eavesdropper_positions=eavesdropper_places.positions,
            array_positions=self.model.array_positions(self.sizes.antennas),
            model=self.covariances,
        )

    def covariances(self, role: str, start: int, stop: int) -> ComplexArray:
        """Return one role's covariances (draws, links, N, N) for the draws `start` to `stop`.

        They are computed only on request, since they take N times the memory of the channels.
        """
        draws = np.arange(start, stop)
        user_places, eavesdropper_places = self._draw_places(draws)
        places = user_places if role == "user" else eavesdropper_places
        _, matrices = self._draw_channels(places, draws, role, covariances=True)
        assert matrices is not None
        return matrices

    def _draw_places(self, draws: IntArray) -> tuple[Places, Places]:
        """Return the places of the users and of the eavesdropper links in these draws."""
        antennas = self.needs.eavesdropper_antennas
        return self.model.geometry.place(self.sizes, draws, self.seed, antennas)

    def _draw_gains(self, draws: IntArray, role: str, paths: int) -> ComplexArray:
        """Return Gaussian gains: (draws, K, paths), or (draws, eavesdroppers, antennas, paths).

        Each antenna of the eavesdroppers has its own stream of random numbers, so that adding an
        antenna does not change the others.
        """
        if role == "user":
            shape = (self.sizes.users, paths)
            return per_draw(complex_normal, shape, draws, self.seed, Stream.USER_FADING)
        antennas = self.needs.eavesdropper_antennas
        shape = (self.sizes.eavesdroppers // antennas, paths)
        stream = Stream.EAVESDROPPER_FADING
        gains = [per_draw(complex_normal, shape, draws, self.seed, stream)]
        for antenna in range(1, antennas):
            gains.append(per_draw(complex_normal, shape, draws, self.seed, stream, antenna))
        return np.stack(gains, axis=2)

    def _draw_channels(
        self, places: Places, draws: IntArray, role: str, *, covariances: bool
    ) -> tuple[ComplexArray, ComplexArray | None]:
        """Return one role's channels (draws, links, N), and their covariances or None.

        Both include the path loss.
        """
        antennas = self.sizes.antennas
        paths = self.model.paths(antennas)
        gains = self._draw_gains(draws, role, paths)
        channels, matrices = self.model.fade(
            places.angles.ravel(), gains.reshape(-1, paths), antennas, covariances
        )
        power_gains = self.model.path_loss.gain(places.distances)[..., None]
        shape = (*places.angles.shape, antennas)
        if matrices is not None:
            matrices = matrices.reshape(*shape, antennas)
            matrices *= power_gains[..., None]
        return np.sqrt(power_gains) * channels.reshape(shape), matrices
