"""The problem that every algorithm is given, and that the judge is too."""

import math
from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from fblsec.model.eavesdropping import Eavesdropping
from fblsec.model.links import Links
from fblsec.model.objective import Objective
from fblsec.model.power_set import PowerSet
from fblsec.model.rates import Dispersion, stream_sinrs, user_rates, wiretap_rates
from fblsec.support.arrays import ComplexArray, IntArray, RealArray
from fblsec.support.errors import InputError

# The parts that an algorithm may or may not design for: the field of each, and the paper's value.
PAPER_ASSUMPTIONS: dict[str, tuple[str, Any]] = {
    "threat": ("eavesdropping", Eavesdropping()),
    "objective": ("objective", Objective()),
    "power": ("power_set", PowerSet()),
}


class Sinrs(NamedTuple):
    """`users` is (draws, K); `eavesdroppers` is (draws, M, K), eavesdropper m on stream k."""

    users: RealArray
    eavesdroppers: RealArray


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """Choose precoders F to maximise `value(F)` within the power set, for a block of draws.

    An access point with N antennas sends `x = F s`. Columns 1 to K of F carry the users' streams,
    and any others are artificial noise. Link j receives `h_j^H x`. Channels are scaled by
    `sqrt(P / noise)`, so the noise is 1 and the budget is `tr(F F^H) <= 1`. The secrecy rates are

    ```
    R_k = log2(1 + rho_k) - sqrt(V(rho_k) / L) Q^-1(eps_k)
          - max_m [log2(1 + rho_mk) + sqrt(V(rho_mk) / L) Q^-1(delta_mk)]
    V(rho) = 2 rho / (1 + rho) (log2 e)^2
    ```

    An algorithm gets the links as the transmitter knows them, and the threat that it assumes. Where
    links are uncertain, an SINR is a ratio of mean powers, as in the paper's Proposition 1. The
    judge is the same problem on the true links and under the true threat.

    Attributes:
        user_links: what is known of the K users.
        eavesdropper_links: what is known of the M eavesdroppers; M counts each of their antennas.
        blocklength: L, which may be infinite; pilots are not counted in it.
        error_probabilities: (draws, K), the levels `eps`.
        leakages: (draws, M, K), the levels `delta`.
        draws: (draws,), each draw's number in the whole run.
        seed: the run's seed.
        power_watts: P, the budget that the scaling has made 1.
        eavesdropping: who listens, and how.
        objective: what is made of the users' rates.
        power_set: the precoders that may be sent.
        dispersion: "iid" is V as above; "awgn" is `(1 - (1 + rho)^-2) (log2 e)^2`.
        data_share: the part of a block that pilots leave for data. It multiplies every rate.

    The links can also be given, or replaced, as the arrays `users` and `wiretaps` with the flag
    `partial`.

    Examples:
        A precoder that takes, for each draw, the better of two candidates:

        >>> import numpy as np, fblsec
        >>> def better_of_two(problem):
        ...     matched = problem.project(problem.users.swapaxes(1, 2))
        ...     nulling = problem.project(1e6 * np.linalg.pinv(problem.users.conj()))
        ...     wins = problem.value(matched) > problem.value(nulling)
        ...     return np.where(wins[:, None, None], matched, nulling)
        >>> fblsec.solve(fblsec.OneRing().draw(10), better_of_two).precoders.shape
        (10, 8, 4)
    """

    user_links: Links
    eavesdropper_links: Links
    blocklength: float
    error_probabilities: RealArray
    leakages: RealArray
    draws: IntArray
    seed: int
    power_watts: float
    eavesdropping: Eavesdropping
    objective: Objective
    power_set: PowerSet
    dispersion: Dispersion
    data_share: float

    def __init__(
        self,
        users: ComplexArray | None = None,
        wiretaps: ComplexArray | None = None,
        partial: bool | None = None,
        blocklength: float = math.inf,
        error_probabilities: RealArray | None = None,
        leakages: RealArray | None = None,
        draws: IntArray | None = None,
        seed: int = 0,
        *,
        user_links: Links | None = None,
        eavesdropper_links: Links | None = None,
        power_watts: float = 1.0,
        eavesdropping: Eavesdropping = Eavesdropping(),  # noqa: B008 (all three are frozen)
        objective: Objective = Objective(),  # noqa: B008
        power_set: PowerSet = PowerSet(),  # noqa: B008
        dispersion: Dispersion = "iid",
        data_share: float = 1.0,
    ) -> None:
        if users is not None:
            user_links = Links(users)
        if eavesdropper_links is not None and (wiretaps is not None or partial is not None):
            wiretaps = eavesdropper_links.rows if wiretaps is None else wiretaps
            partial = eavesdropper_links.mean is None if partial is None else partial
        if wiretaps is not None:
            rest = wiretaps[:, :, 1:] if wiretaps.shape[2] > 1 else None
            eavesdropper_links = (
                Links(None, wiretaps) if partial else Links(wiretaps[:, :, 0], rest)
            )
        given = locals()
        for name in (field.name for field in fields(Problem)):
            if given[name] is None:
                raise TypeError(f"a Problem needs {name}")
            object.__setattr__(self, name, given[name])

    def sinrs(self, precoders: ArrayLike) -> Sinrs:
        """`rho_k` and `rho_mk` under precoders (draws, N, streams)."""
        conjugates, count = np.conjugate(self._beams(precoders), order="C"), self.users.shape[1]
        wanted = stream_sinrs(self.user_links.amplitudes(conjugates), count)
        overheard = self.eavesdropper_links.amplitudes(conjugates)
        leaked = self.eavesdropping.sinrs(overheard, count, means=not self.partial)
        return Sinrs(np.diagonal(wanted, axis1=1, axis2=2).copy(), leaked)

    def rates_at(self, sinrs: Sinrs) -> RealArray:
        """`R_k`, (draws, K), at given SINRs."""
        coding = self.blocklength, self.dispersion
        wanted = user_rates(sinrs.users, self.error_probabilities, *coding)
        lost = wiretap_rates(sinrs.eavesdroppers, self.leakages, *coding)
        return self.data_share * (wanted - lost)

    def rates(self, precoders: ArrayLike) -> RealArray:
        """`R_k`, (draws, K) in bit/s/Hz and not clipped, under precoders (draws, N, streams).

        Their power is not checked; `project` brings it within the budget.
        """
        return self.rates_at(self.sinrs(precoders))

    def value(self, precoders: ArrayLike) -> RealArray:
        """The objective, (draws,), of the rates clipped at 0; by default their sum."""
        return self.objective.clipped(self.rates(precoders))

    def project(self, precoders: ArrayLike) -> ComplexArray:
        """Precoders (draws, N, streams), scaled down where they exceed the power limit."""
        return self.power_set.project(self._beams(precoders))

    def _beams(self, precoders: ArrayLike) -> ComplexArray:
        beams, (draws, count, antennas) = np.asarray(precoders, complex), self.users.shape
        if beams.shape[:-1] not in ((draws, antennas), (antennas,)) or beams.shape[-1] < count:
            allowed = f"(draws, N, K) = {(draws, antennas, count)}, then any noise columns"
            raise InputError(f"the precoders have shape {beams.shape}; allowed: {allowed}")
        return beams

    @property
    def users(self) -> ComplexArray:
        """(draws, K, N): the users' channels or estimates. User k gets `users[d, k].conj() @ x`."""
        assert self.user_links.mean is not None
        return self.user_links.mean

    @property
    def eavesdroppers(self) -> ComplexArray | None:
        """(draws, M, N): the eavesdroppers' channels, or estimates; None under partial CSI."""
        return self.eavesdropper_links.mean

    @property
    def eavesdropper_covariances(self) -> ComplexArray:
        """(draws, M, N, N): `E[g g^H]`; with perfect CSI, `g g^H`."""
        return self.eavesdropper_links.second_moments

    @property
    def wiretaps(self) -> ComplexArray:
        """(draws, M, rows, N): each eavesdropper's mean, then the factors of its uncertainty."""
        return self.eavesdropper_links.rows

    @property
    def partial(self) -> bool:
        """Whether only the eavesdroppers' covariances are known."""
        return self.eavesdroppers is None

    @property
    def exact(self) -> bool:
        """Whether no link is uncertain."""
        return self.user_links.exact and self.eavesdropper_links.exact

    def __len__(self) -> int:
        return len(self.draws)

    def __repr__(self) -> str:
        (draws, users, antennas), listeners = self.users.shape, self.leakages.shape[1]
        sizes = f"N={antennas}, K={users}, M={listeners}, L={self.blocklength:g}"
        mode = "partial" if self.partial and self.user_links.exact else "estimated"
        return f"Problem({draws:,} draws, {sizes}, {'perfect' if self.exact else mode} CSI)"

    def take(self, rows: IntArray) -> Self:
        """The same problem on some of its draws."""
        if np.array_equal(rows, np.arange(len(self))):
            return self
        return replace(
            self,
            user_links=self.user_links[rows],
            eavesdropper_links=self.eavesdropper_links[rows],
            error_probabilities=self.error_probabilities[rows],
            leakages=self.leakages[rows],
            draws=self.draws[rows],
        )

    def at_levels(self, error_probabilities: RealArray, leakages: RealArray) -> Self:
        """The same problem with other levels, (draws, K) and (draws, M, K)."""
        return replace(self, error_probabilities=error_probabilities, leakages=leakages)

    def without_eavesdroppers(self) -> Self:
        """The same problem with nobody listening."""
        nobody = self.eavesdropper_links[:, :0]
        return replace(self, eavesdropper_links=nobody, leakages=self.leakages[:, :0])

    def as_in_the_paper(self, but: Collection[str] = ()) -> Self:
        """With the paper's "threat", "objective" and "power", `but` for those that are named."""
        changes = {
            field: usual
            for part, (field, usual) in PAPER_ASSUMPTIONS.items()
            if part not in but and getattr(self, field) != usual
        }
        return replace(self, **changes) if changes else self

    def in_span(self) -> tuple[Self, ComplexArray | None]:
        """The problem in an orthonormal basis (draws, N, K + M) of its channels, and that basis.

        Power outside their span reaches nobody, so the cost of a step need not grow with N. Where
        nothing is to be gained, or each antenna has its own limit, the problem comes back as it is,
        with no basis.
        """
        _, count, antennas = self.users.shape
        small = antennas <= count + self.leakages.shape[1]
        if small or self.power_set.per_antenna or not self.exact:
            return self, None
        channels = np.concatenate([self.users, self.wiretaps[:, :, 0]], axis=1)
        basis, triangle = np.linalg.qr(channels.swapaxes(1, 2))
        users, others = (
            Links(a.copy()) for a in np.split(triangle.swapaxes(1, 2), [count], axis=1)
        )
        return replace(self, user_links=users, eavesdropper_links=others), basis
