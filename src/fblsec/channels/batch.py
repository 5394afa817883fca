"""A batch of channel draws, and the interface of whatever supplies them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from fblsec.channels.array_checks import COVARIANCE_TOLERANCE as COVARIANCE_TOLERANCE
from fblsec.channels.array_checks import KNOWLEDGE as KNOWLEDGE
from fblsec.channels.array_checks import ROLES as ROLES
from fblsec.channels.array_checks import _batched, _knowledge, _positions
from fblsec.channels.array_checks import require_finite as require_finite
from fblsec.support.arrays import ComplexArray, RealArray
from fblsec.support.errors import InputError
from fblsec.support.limits import MAX_ANTENNAS, MAX_DRAWS, MAX_LINKS
from fblsec.support.writing import save_arrays

_PLACES = ("user_positions", "eavesdropper_positions", "array_positions")


class Sizes(NamedTuple):
    """How many draws, antennas (N), users (K) and eavesdroppers (M)."""

    draws: int
    antennas: int
    users: int
    eavesdroppers: int

    def check(self) -> None:
        """Refuse sizes outside the package's limits."""
        ranges = ((1, MAX_DRAWS), (1, MAX_ANTENNAS), (1, MAX_LINKS), (0, MAX_LINKS))
        for name, size, (least, most) in zip(self._fields, self, ranges, strict=True):
            if not least <= size <= most:
                raise InputError(f"got {size:,} {name}; allowed: {least} to {most:,}")


class Needs(NamedTuple):
    """What a run asks of its source of channels, besides the sizes."""

    covariances: bool = False  # the eavesdroppers', without which it cannot run
    estimates: bool = False  # whatever the source holds of `KNOWLEDGE`
    eavesdropper_antennas: int = 1


@dataclass(frozen=True, init=False, eq=False)
class Channels:
    """Complex amplitude gains, path loss included. Link j receives `h_j^H x`.

    Args:
        users: (draws, K, N), or (K, N) for one draw. Each row is an `h`, not an `h^H`.
        eavesdroppers: (draws, M, N) or (M, N); None for no eavesdroppers. If each has several
            antennas, these are consecutive links, and M counts them all.
        eavesdropper_covariances: `E[g g^H]`, (draws, M, N, N), or (M, N, N) if all draws share
            them. Partial CSI needs them.
        first_draw: the number of the first draw, where this batch is part of a longer run. It
            keys each draw's random numbers, and is counted in error messages.
        check: False skips the checks of values, for arrays that are valid by construction.
        user_positions: (draws, K, 2), x and y in metres from the access point, if known.
        eavesdropper_positions: (draws, M, 2), likewise.
        array_positions: (N, 3), the antennas' positions in wavelengths, if known.
        user_covariances: `E[h h^H]`, which shapes the users' errors under estimated CSI.
        user_estimates: (draws, K, N), to be used under estimated CSI in place of drawn ones.
        user_error_covariances: those of the errors of `user_estimates`.
        eavesdropper_estimates: likewise.
        eavesdropper_error_covariances: likewise.
        model: gives covariances that are not stored: `model(role, start, stop)`.

    Examples:
        >>> import numpy as np, fblsec
        >>> fblsec.Channels(1e-4 * np.eye(2, 4), 1e-5 * np.ones((1, 4)))
        Channels(1 draw, N=4, K=2, M=1)
    """

    users: ComplexArray
    eavesdroppers: ComplexArray
    eavesdropper_covariances: ComplexArray | None
    first_draw: int
    user_positions: RealArray | None
    eavesdropper_positions: RealArray | None
    array_positions: RealArray | None
    user_covariances: ComplexArray | None
    user_estimates: ComplexArray | None
    user_error_covariances: ComplexArray | None
    eavesdropper_estimates: ComplexArray | None
    eavesdropper_error_covariances: ComplexArray | None
    model: Callable[[str, int, int], ComplexArray] | None

    def __init__(
        self,
        users: ArrayLike,
        eavesdroppers: ArrayLike | None = None,
        eavesdropper_covariances: ArrayLike | None = None,
        *,
        first_draw: int = 0,
        check: bool = True,
        user_positions: ArrayLike | None = None,
        eavesdropper_positions: ArrayLike | None = None,
        array_positions: ArrayLike | None = None,
        user_covariances: ArrayLike | None = None,
        user_estimates: ArrayLike | None = None,
        user_error_covariances: ArrayLike | None = None,
        eavesdropper_estimates: ArrayLike | None = None,
        eavesdropper_error_covariances: ArrayLike | None = None,
        model: Callable[[str, int, int], ComplexArray] | None = None,
    ) -> None:
        given = locals()
        h = _batched(users, "users", "draws, K, N")
        draws, _, antennas = h.shape
        g = h[:, :0]
        if eavesdroppers is not None:
            g = _batched(eavesdroppers, "eavesdroppers", "draws, M, N")
        if (g.shape[0], g.shape[2]) != (draws, antennas):
            raise InputError(
                f"eavesdroppers has shape {g.shape} and users {h.shape}; "
                "they must agree in draws (first axis) and antennas (last axis)"
            )
        for name, (role, _) in KNOWLEDGE.items():
            values, links = given[name], h if role == "user" else g
            if values is not None:
                values = _knowledge(values, name, links, first_draw if check else None)
            object.__setattr__(self, name, values)
        for role in ROLES:
            if (
                given[f"{role}_estimates"] is None
                and given[f"{role}_error_covariances"] is not None
            ):
                raise InputError(f"{role}_error_covariances need {role}_estimates")
        if check:
            require_finite(h, "users", first_draw)
            require_finite(g, "eavesdroppers", first_draw)
        object.__setattr__(self, "users", h)
        object.__setattr__(self, "eavesdroppers", g)
        object.__setattr__(self, "model", model)
        object.__setattr__(self, "first_draw", first_draw)
        places = (user_positions, eavesdropper_positions, array_positions)
        shapes = ((*h.shape[:2], 2), (*g.shape[:2], 2), (antennas, 3))
        for name, values, wanted in zip(_PLACES, places, shapes, strict=True):
            object.__setattr__(self, name, _positions(values, name, wanted))
        self.sizes.check()

    def __repr__(self) -> str:
        draws, *counts = self.sizes
        sizes = "N={}, K={}, M={}".format(*counts)
        more = ", with covariances" * (self.eavesdropper_covariances is not None)
        return f"Channels({draws:,} draw{'s' * (draws > 1)}, {sizes}{more})"

    @property
    def sizes(self) -> Sizes:
        """The draws, N, K and M."""
        draws, users, antennas = self.users.shape
        return Sizes(draws, antennas, users, self.eavesdroppers.shape[1])

    def arrays(self) -> dict[str, ComplexArray]:
        """The arrays, under the names that they have in a channel file."""
        found = {name: getattr(self, name) for name in ("users", "eavesdroppers", *KNOWLEDGE)}
        return {name: values for name, values in found.items() if values is not None}

    def covariances_of(self, role: str) -> ComplexArray | None:
        """The "user" or "eavesdropper" covariances, as stored or from the model that drew them."""
        stored = getattr(self, f"{role}_covariances")
        if stored is not None or self.model is None:
            return stored
        return self.model(role, self.first_draw, self.first_draw + len(self.users))

    def places(self, *, array: bool = True) -> dict[str, Any]:
        """The positions that are known, likewise. The array's alone have no axis of draws."""
        names = _PLACES if array else _PLACES[:2]
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def save(self, path: str | Path) -> None:
        """Write a channel file, `.npz` or `.mat`."""
        save_arrays(path, self.arrays() | self.places())

    def read(self, start: int, stop: int) -> "Channels":
        """Draws `start` to `stop` of this batch, with no copy."""
        each_draw = self.arrays() | self.places(array=False)
        return self._with({name: a[start:stop] for name, a in each_draw.items()}, start)

    @staticmethod
    def joined(parts: Sequence["Channels"]) -> "Channels":
        """Consecutive batches as one."""
        if len(parts) == 1:
            return parts[0]
        each = [part.arrays() | part.places(array=False) for part in parts]
        return parts[0]._with(
            {name: np.concatenate([a[name] for a in each]) for name in each[0]}, 0
        )

    def _with(self, arrays: dict[str, Any], offset: int) -> "Channels":
        shared: dict[str, Any] = {"array_positions": self.array_positions, "model": self.model}
        return Channels(**arrays, **shared, first_draw=self.first_draw + offset, check=False)


class ChannelSource(Protocol):
    """Draws on demand, so that a long run never holds them all."""

    @property
    def sizes(self) -> Sizes: ...

    def read(self, start: int, stop: int) -> Channels:
        """Draws `start` to `stop`. Called from several threads, in any order."""
