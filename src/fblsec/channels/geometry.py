"""The positions of the users and eavesdroppers, and the path loss to them."""

from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from fblsec.channels.batch import Sizes
from fblsec.support.arrays import IntArray, RealArray
from fblsec.support.errors import InputError
from fblsec.support.keys import KeySpec
from fblsec.support.randomness import Stream, per_draw
from fblsec.support.settings import Settings


class PathLoss(Settings):
    """The indoor path loss of ITU-R P.1238, which the paper uses.

    ```
    loss = 20 log10(frequency / MHz) + offset + coefficient log10(distance / m)   [dB]
    ```

    Attributes:
        frequency_mhz: the carrier frequency.
        offset_db: the constant term.
        coefficient: the distance power-loss coefficient, which is 10 times the path loss exponent.
        min_distance_m: shorter distances count as this one.

    Examples:
        >>> import numpy as np, fblsec
        >>> round(float(-10 * np.log10(fblsec.PathLoss().gain(10.0))), 1)
        77.3
    """

    frequency_mhz: float = Field(default=5200.0, gt=0)
    offset_db: float = Field(default=-28.0, ge=-400, le=400)
    coefficient: float = Field(default=31.0, ge=0, le=100)
    min_distance_m: float = Field(default=1.0, gt=0)

    def gain(self, distances: RealArray) -> RealArray:
        """Return the power gain `10^(-loss / 10)` for each distance in metres."""
        loss_db = 20 * np.log10(self.frequency_mhz) + self.offset_db
        loss_db += self.coefficient * np.log10(np.maximum(distances, self.min_distance_m))
        return 10 ** (-loss_db / 10)


class Places(NamedTuple):
    """The positions of a group of links, in polar coordinates around the access point.

    Attributes:
        distances: (draws, links), in metres.
        angles: (draws, links), the angles of departure in radians, from the x axis towards the
            y axis.
    """

    distances: RealArray
    angles: RealArray

    @property
    def positions(self) -> RealArray:
        """The coordinates x and y in metres, (draws, links, 2)."""
        directions = np.stack([np.cos(self.angles), np.sin(self.angles)], axis=-1)
        return self.distances[..., None] * directions


Distance = Annotated[float, Field(ge=0, le=1e9)]
_ONE_OR_EACH = "one for all, a list with one for each, or null to draw it"


class FixedPlaces(Settings):
    """Distances and angles that replace the random ones, for the users or the eavesdroppers.

    Each setting is one value for all receivers, or a list with one value for each. None leaves it
    random.

    Attributes:
        distance_m: the distance from the access point.
        angle_deg: the angle of departure at the access point.
    """

    distance_m: Annotated[
        Distance | tuple[Distance, ...] | None,
        KeySpec("<group>' distance", unit="m", phrase="<group> at {} m", noun="<group>' distance"),
    ] = Field(default=None, description=f"a distance >= 0: {_ONE_OR_EACH}")
    angle_deg: Annotated[
        float | tuple[float, ...] | None,
        KeySpec(
            "<group>' angle", unit="degrees", phrase="<group> at {} degrees", noun="<group>' angle"
        ),
    ] = Field(default=None, description=f"an angle: {_ONE_OR_EACH}")

    def check(self, count: int, role: str) -> None:
        """Raise an error if a list does not have `count` values.

        `role` is the group's key in the config, "users" or "eavesdroppers".
        """
        for key, value in self:
            if isinstance(value, tuple) and len(value) != count:
                raise InputError(
                    f"got {len(value)} values for {count} {role}; allowed: one number, or {count}; "
                    f"or give system.{role}={len(value)}",
                    f"channel.geometry.{role}.{key}",
                )

    def apply_to(self, drawn: Places) -> Places:
        """Return the drawn places, with any fixed distances and angles in place of their own."""
        distances, angles = drawn
        if self.distance_m is not None:
            distances = np.full(distances.shape, self.distance_m)
        if self.angle_deg is not None:
            angles = np.full(angles.shape, np.radians(self.angle_deg))
        return Places(distances, angles)


class Geometry(Settings):
    """Random positions: users in a ring around the access point, each eavesdropper near a user.

    Attributes:
        min_distance_m: the inner radius of the ring.
        max_distance_m: the outer radius of the ring.
        distance_law: whether the users are uniformly distributed in "area" or in "distance".
        eavesdropper_offset_m: an eavesdropper has the distance of a random point that is at most
            this far from its user.
        eavesdropper_angle: the paper's Delta. The angle of an eavesdropper is uniform within
            `Delta pi` on either side of its user's angle.
        users: a `distance_m` and an `angle_deg` that replace the random ones. Each is one value
            for all users, or a list with one value for each.
        eavesdroppers: the same for the eavesdroppers.

    Examples:
        >>> import fblsec
        >>> fixed = fblsec.Geometry(users={"distance_m": 10, "angle_deg": [0, 90]})
        >>> fblsec.OneRing(geometry=fixed).draw(1, users=2).user_positions[0].round(6)
        array([[10.,  0.],
               [ 0., 10.]])
    """

    min_distance_m: float = Field(default=5.0, ge=0, le=1e9)
    max_distance_m: float = Field(default=50.0, gt=0, le=1e9)
    distance_law: Literal["area", "distance"] = "area"
    eavesdropper_offset_m: float = Field(default=5.0, ge=0, le=1e9)
    eavesdropper_angle: float = Field(default=0.1, ge=0, le=1)
    users: FixedPlaces = FixedPlaces()
    eavesdroppers: FixedPlaces = FixedPlaces()

    @model_validator(mode="after")
    def _check_radii(self) -> Self:
        """Raise an error if the inner radius of the ring exceeds the outer one."""
        if self.min_distance_m > self.max_distance_m:
            allowed = f"up to max_distance_m, {self.max_distance_m:g}"
            raise InputError(f"got {self.min_distance_m:g}; allowed: {allowed}", "min_distance_m")
        return self

    def place(self, sizes: Sizes, draws: IntArray, seed: int, each: int) -> tuple[Places, Places]:
        """Return the places of the users (draws, K) and of the eavesdropper links (draws, M).

        Args:
            sizes: gives K and M.
            draws: the numbers of the draws.
            seed: the job's seed.
            each: the number of links of each eavesdropper. They all have the same place.
        """
        users = self.users.apply_to(self.place_users(sizes.users, draws, seed))
        drawn = self.place_eavesdroppers(sizes.eavesdroppers // each, users, draws, seed)
        distances, angles = self.eavesdroppers.apply_to(drawn)
        return users, Places(np.repeat(distances, each, axis=1), np.repeat(angles, each, axis=1))

    def place_users(self, count: int, draws: IntArray, seed: int) -> Places:
        """Return random places (draws, count) in the ring, for the draws with these numbers."""
        u_distance, u_angle = _uniforms(count, 2, draws, seed, Stream.USER_POSITIONS)
        exponent = 2 if self.distance_law == "area" else 1  # distance^exponent is uniform
        inner, outer = self.min_distance_m**exponent, self.max_distance_m**exponent
        distances = (inner + (outer - inner) * u_distance) ** (1 / exponent)
        return Places(distances, 2 * np.pi * u_angle)

    def place_eavesdroppers(self, count: int, users: Places, draws: IntArray, seed: int) -> Places:
        """Return random places (draws, count), each near a user who is chosen at random.

        The distance is that of a point near the user. The angle is drawn independently of that
        point.
        """
        u_user, u_offset, u_bearing, u_angle = _uniforms(
            count, 4, draws, seed, Stream.EAVESDROPPER_POSITIONS
        )
        chosen_users = (u_user * users.angles.shape[1]).astype(int)
        user_distances = np.take_along_axis(users.distances, chosen_users, axis=1)
        user_angles = np.take_along_axis(users.angles, chosen_users, axis=1)
        offset = self.eavesdropper_offset_m * u_offset
        bearing = 2 * np.pi * u_bearing
        distances = np.hypot(user_distances + offset * np.cos(bearing), offset * np.sin(bearing))
        angles = user_angles + np.pi * self.eavesdropper_angle * (2 * u_angle - 1)
        return Places(distances, angles)


def _uniforms(links: int, per_link: int, draws: IntArray, seed: int, stream: Stream) -> RealArray:
    """Return random numbers (per_link, draws, links) that are uniform between 0 and 1."""
    values = per_draw(np.random.Generator.random, (links, per_link), draws, seed, stream)
    return np.ascontiguousarray(np.moveaxis(values, -1, 0))
