"""Where users and eavesdroppers stand, and the path loss to them."""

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
    """ITU-R P.1238: `20 log10(f / MHz) + offset + coefficient log10(d / m)` dB.

    Distances under `min_distance_m` count as that.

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
        """The power gain over distances in metres."""
        decibels = 20 * np.log10(self.frequency_mhz) + self.offset_db
        decibels += self.coefficient * np.log10(np.maximum(distances, self.min_distance_m))
        return 10 ** (-decibels / 10)


class Places(NamedTuple):
    """Distances in metres and angles of departure in radians, both (draws, links)."""

    distances: RealArray
    angles: RealArray

    @property
    def positions(self) -> RealArray:
        """(draws, links, 2): x and y in metres. An angle turns from the x axis to the y axis."""
        return self.distances[..., None] * np.stack([np.cos(self.angles), np.sin(self.angles)], -1)


Distance = Annotated[float, Field(ge=0, le=1e9)]
_ONE_OR_EACH = "one for all, a list with one for each, or null to draw it"


class FixedPlaces(Settings):
    """Where a group of receivers stands, as seen from the access point.

    Each is one value for all, or a list with one for each receiver. What is None is drawn.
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
        for key, value in self:
            if isinstance(value, tuple) and len(value) != count:
                problem = f"got {len(value)} values for {count} {role}; allowed: one number, or"
                remedy = f"{count}; or give system.{role}={len(value)}"
                raise InputError(f"{problem} {remedy}", f"channel.geometry.{role}.{key}")

    def over(self, drawn: Places) -> Places:
        """The drawn places, with what is fixed put in."""
        angles = None if self.angle_deg is None else np.radians(self.angle_deg)
        pairs = zip(drawn, (self.distance_m, angles), strict=True)
        return Places(
            *(own if fixed is None else np.full(own.shape, fixed) for own, fixed in pairs)
        )


class Geometry(Settings):
    """Users in a ring round the access point; each eavesdropper close to one of them.

    Attributes:
        min_distance_m: the ring's inner radius.
        max_distance_m: its outer radius.
        distance_law: whether users are uniform in "area" or in "distance".
        eavesdropper_offset_m: an eavesdropper is as far away as a point within this of its user.
        eavesdropper_angle: its angle is within this many pi of its user's.
        users: `distance_m` and `angle_deg` that take the place of the drawn ones. Each is one
            value for all, or a list with one for each user.
        eavesdroppers: likewise.

    Examples:
        >>> import fblsec
        >>> fixed = fblsec.Geometry(users={"distance_m": 10, "angle_deg": [0, 90]})
        >>> fblsec.OneRing(geometry=fixed).draw(1, users=2).user_positions[0].round(6)
        array([[10.,  0.],
               [ 0., 10.]])
    """

    min_distance_m: float = Field(default=5.0, ge=0, le=1e9)
    max_distance_m: float = Field(default=50.0, gt=0, le=1e9)
    distance_law: Literal["area", "distance"] = "area"  # what users are uniform in
    eavesdropper_offset_m: float = Field(default=5.0, ge=0, le=1e9)
    eavesdropper_angle: float = Field(default=0.1, ge=0, le=1)  # the paper's Delta, in units of pi
    users: FixedPlaces = FixedPlaces()
    eavesdroppers: FixedPlaces = FixedPlaces()

    @model_validator(mode="after")
    def _ring_is_not_empty(self) -> Self:
        if self.min_distance_m > self.max_distance_m:
            allowed = f"up to max_distance_m, {self.max_distance_m:g}"
            raise InputError(f"got {self.min_distance_m:g}; allowed: {allowed}", "min_distance_m")
        return self

    def place(self, sizes: Sizes, draws: IntArray, seed: int, each: int) -> tuple[Places, Places]:
        """Of the users' and the eavesdroppers' links, of which one eavesdropper has `each`."""
        users = self.users.over(self.place_users(sizes.users, draws, seed))
        others = self.place_eavesdroppers(sizes.eavesdroppers // each, users, draws, seed)
        return users, Places(*(np.repeat(a, each, axis=1) for a in self.eavesdroppers.over(others)))

    def place_users(self, count: int, draws: IntArray, seed: int) -> Places:
        radial, angular = _uniforms(count, 2, draws, seed, Stream.USER_PLACES)
        power = 2 if self.distance_law == "area" else 1
        inner, outer = self.min_distance_m**power, self.max_distance_m**power
        return Places((inner + (outer - inner) * radial) ** (1 / power), 2 * np.pi * angular)

    def place_eavesdroppers(self, count: int, users: Places, draws: IntArray, seed: int) -> Places:
        """The distance is that of a point near a user; the angle is drawn apart from it."""
        pick, length, bearing, turn = _uniforms(count, 4, draws, seed, Stream.EAVESDROPPER_PLACES)
        chosen = (pick * users.angles.shape[1]).astype(int)
        distances, angles = (np.take_along_axis(each, chosen, axis=1) for each in users)
        offset, bearing = self.eavesdropper_offset_m * length, 2 * np.pi * bearing
        return Places(
            np.hypot(distances + offset * np.cos(bearing), offset * np.sin(bearing)),
            angles + np.pi * self.eavesdropper_angle * (2 * turn - 1),
        )


def _uniforms(links: int, each: int, draws: IntArray, seed: int, stream: Stream) -> RealArray:
    values = per_draw(np.random.Generator.random, (links, each), draws, seed, stream)
    return np.ascontiguousarray(np.moveaxis(values, -1, 0))
