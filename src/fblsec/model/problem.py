"""The precoding problem: what an algorithm is given, and what its result is scored on."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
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


class Assumption(NamedTuple):
    """One of the paper's assumptions: a field of `Problem`, and its value in the paper."""

    field: str
    paper_value: Any


# The parts of a problem that an algorithm may or may not take into account in its design.
PAPER_ASSUMPTIONS = {
    "threat": Assumption("eavesdropping", Eavesdropping()),
    "objective": Assumption("objective", Objective()),
    "power": Assumption("power_set", PowerSet()),
}


class Sinrs(NamedTuple):
    """The SINRs that a precoder gives.

    Attributes:
        users: `rho_k`, (draws, K).
        eavesdroppers: `rho_mk`, (draws, M, K), of eavesdropper m on the stream of user k.
    """

    users: RealArray
    eavesdroppers: RealArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """The problem of choosing precoders F that maximise `value(F)`, for a block of draws.

    An access point with N antennas sends `x = F s`. Columns 1 to K of F carry the users' streams,
    and any further columns are artificial noise. Link j receives `h_j^H x`. The channels are scaled
    by `sqrt(P / noise)`, so the noise power is 1 and the power budget is `tr(F F^H) <= 1`. The
    secrecy rates are the paper's equations (8) to (10):

    ```
    R_k = log2(1 + rho_k) - sqrt(V(rho_k) / L) Q^-1(eps_k)
          - max_m [log2(1 + rho_mk) + sqrt(V(rho_mk) / L) Q^-1(delta_mk)]
    V(rho) = 2 rho / (1 + rho) (log2 e)^2
    ```

    An algorithm gets the design problem, which has the links as the transmitter knows them and the
    threat that it assumes. Where links are uncertain, an SINR is a ratio of mean powers, as in the
    paper's Proposition 1. The result is scored on the true problem: another `Problem`, with the
    true links and the true threat.

    Attributes:
        user_links: what is known of the channels of the K users.
        eavesdropper_links: what is known of the channels of the eavesdroppers. Their number M
            counts each antenna of each eavesdropper.
        blocklength: L, which may be infinite. It does not include pilots.
        error_probabilities: `eps_k`, (draws, K).
        leakages: the information leakages `delta_mk`, (draws, M, K).
        draws: (draws,), the number of each draw in the whole job.
        seed: the job's seed.
        power_watts: the power budget P, before it was scaled to 1.
        eavesdropping: how the eavesdroppers receive.
        objective: how the users' rates are combined into the value to maximise.
        power_set: the power limit.
        dispersion: "iid" is V as above, and "awgn" is `(1 - (1 + rho)^-2) (log2 e)^2`.
        data_share: the fraction of the symbols that carry data and not pilots. It multiplies every
            rate.
        outage_target: the allowed probability that a user's promised code fails, or None. It does
            not affect the rates of this class.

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
    blocklength: float = math.inf
    error_probabilities: RealArray
    leakages: RealArray
    draws: IntArray
    seed: int = 0
    power_watts: float = 1.0
    eavesdropping: Eavesdropping = field(default_factory=Eavesdropping)
    objective: Objective = field(default_factory=Objective)
    power_set: PowerSet = field(default_factory=PowerSet)
    dispersion: Dispersion = "iid"
    data_share: float = 1.0
    outage_target: float | None = None

    def sinrs(self, precoders: ArrayLike) -> Sinrs:
        """Return the SINRs `rho_k` and `rho_mk` of precoders (draws, N, streams)."""
        conjugates = np.conjugate(self._as_precoders(precoders), order="C")
        users = self.users.shape[1]
        at_users = stream_sinrs(self.user_links.amplitudes(conjugates), users)  # on every stream
        at_eavesdroppers = self.eavesdropping.sinrs(
            self.eavesdropper_links.amplitudes(conjugates), users, means=not self.partial
        )
        return Sinrs(np.diagonal(at_users, axis1=1, axis2=2).copy(), at_eavesdroppers)

    def rates_at(self, sinrs: Sinrs) -> RealArray:
        """Return the secrecy rates `R_k`, (draws, K), at the given SINRs."""
        decodable = user_rates(
            sinrs.users, self.error_probabilities, self.blocklength, self.dispersion
        )
        given_up = wiretap_rates(
            sinrs.eavesdroppers, self.leakages, self.blocklength, self.dispersion
        )
        return self.data_share * (decodable - given_up)

    def rates(self, precoders: ArrayLike) -> RealArray:
        """Return the secrecy rates `R_k`, (draws, K) in bit/s/Hz, of precoders (draws, N, streams).

        The rates may be negative. The precoders' power is not checked; use `project` to bring it
        within the limit.
        """
        return self.rates_at(self.sinrs(precoders))

    def value(self, precoders: ArrayLike) -> RealArray:
        """Return the objective (draws,) of precoders (draws, N, streams).

        Negative rates count as 0. With the default objective, the value is `sum_k max(R_k, 0)`.
        """
        return self.objective.combine_clipped(self.rates(precoders))

    def project(self, precoders: ArrayLike) -> ComplexArray:
        """Return precoders (draws, N, streams), scaled down where they exceed the power limit."""
        return self.power_set.project(self._as_precoders(precoders))

    def _as_precoders(self, precoders: ArrayLike) -> ComplexArray:
        """Return the precoders as a complex array, or raise an error if their shape is wrong.

        One matrix (N, streams) for all the draws is accepted too.
        """
        array = np.asarray(precoders, complex)
        draws, users, antennas = self.users.shape
        if array.shape[:-1] not in ((draws, antennas), (antennas,)) or array.shape[-1] < users:
            allowed = f"(draws, N, K) = {(draws, antennas, users)}, then any noise columns"
            raise InputError(f"the precoders have shape {array.shape}; allowed: {allowed}")
        return array

    @property
    def users(self) -> ComplexArray:
        """The users' channels or their estimates, (draws, K, N).

        In draw d, user k receives `users[d, k].conj() @ x`.
        """
        assert self.user_links.mean is not None
        return self.user_links.mean

    @property
    def eavesdroppers(self) -> ComplexArray | None:
        """The eavesdroppers' channels or their estimates, (draws, M, N); None under partial CSI."""
        return self.eavesdropper_links.mean

    @property
    def eavesdropper_covariances(self) -> ComplexArray:
        """The matrices `E[g g^H]`, (draws, M, N, N). With perfect CSI they are `g g^H`."""
        return self.eavesdropper_links.second_moments

    @property
    def wiretaps(self) -> ComplexArray:
        """Each eavesdropper's mean and then the factors of its uncertainty, (draws, M, rows, N)."""
        return self.eavesdropper_links.rows

    @property
    def partial(self) -> bool:
        """Whether only the covariances of the eavesdroppers' channels are known."""
        return self.eavesdroppers is None

    @property
    def exact(self) -> bool:
        """Whether every channel is known exactly."""
        return self.user_links.exact and self.eavesdropper_links.exact

    def __len__(self) -> int:
        """Return the number of draws."""
        return len(self.draws)

    def __repr__(self) -> str:
        """Return the sizes and the kind of CSI, without the arrays."""
        draws, users, antennas = self.users.shape
        eavesdroppers = self.leakages.shape[1]
        if self.exact:
            csi = "perfect"
        elif self.partial and self.user_links.exact:
            csi = "partial"
        else:
            csi = "estimated"
        sizes = f"N={antennas}, K={users}, M={eavesdroppers}, L={self.blocklength:g}"
        return f"Problem({draws:,} draws, {sizes}, {csi} CSI)"

    def take(self, rows: IntArray) -> Self:
        """Return the problem for the draws at these positions in the block."""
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

    def with_probabilities(self, error_probabilities: RealArray, leakages: RealArray) -> Self:
        """Return the problem with these error probabilities (draws, K), leakages (draws, M, K)."""
        return replace(self, error_probabilities=error_probabilities, leakages=leakages)

    def without_eavesdroppers(self) -> Self:
        """Return the problem with M = 0."""
        no_links = self.eavesdropper_links[:, :0]
        return replace(self, eavesdropper_links=no_links, leakages=self.leakages[:, :0])

    def with_paper_assumptions(self, keep: Collection[str] = ()) -> Self:
        """Return the problem with the paper's threat, objective and power limit.

        If that changes nothing, the result is this same object.

        Args:
            keep: the parts to leave as they are, out of "threat", "objective" and "power".
        """
        changes = {}
        for part, (name, paper_value) in PAPER_ASSUMPTIONS.items():
            if part not in keep and getattr(self, name) != paper_value:
                changes[name] = paper_value
        return replace(self, **changes) if changes else self

    def reduce_to_span(self) -> tuple[Self, ComplexArray | None]:
        """Return an equivalent problem with K + M antennas, and the basis that leads back.

        Power outside the span of the channels reaches no receiver. An algorithm can therefore work
        within that span, where the cost of a step does not grow with N.

        Returns:
            The reduced problem, and an orthonormal basis (draws, N, K + M) of the span. Precoders
            F of the reduced problem are `basis @ F` in this one. If N <= K + M, a link is
            uncertain, or each antenna has its own power limit, the result is `(self, None)`.
        """
        _, users, antennas = self.users.shape
        eavesdroppers = self.leakages.shape[1]
        if antennas <= users + eavesdroppers or self.power_set.per_antenna or not self.exact:
            return self, None
        channels = np.concatenate([self.users, self.wiretaps[:, :, 0]], axis=1)
        basis, triangle = np.linalg.qr(channels.swapaxes(1, 2))
        coordinates = triangle.swapaxes(1, 2)
        reduced = replace(
            self,
            user_links=Links(coordinates[:, :users].copy()),
            eavesdropper_links=Links(coordinates[:, users:].copy()),
        )
        return reduced, basis
