"""The linear baselines, with or without artificial noise.

They are maximum ratio transmission (MRT), zero forcing (ZF), regularised zero forcing (RZF) and
secure RZF.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import Field

from fblsec.algorithms.base import Algorithm, Design
from fblsec.algorithms.selection import best_precoders
from fblsec.channels.batch import Sizes
from fblsec.model.links import Links
from fblsec.model.problem import PAPER_ASSUMPTIONS, Problem
from fblsec.support.arrays import ComplexArray, RealArray, squared_modulus
from fblsec.support.errors import InputError
from fblsec.support.keys import KeySpec

LinearName = Literal["rzf", "rzf_eve", "zf", "zf_eve", "mrt"]
Normalisation = Literal["per_user", "matrix"]

# Singular values under this fraction of the largest are treated as 0 by zero forcing.
_PSEUDO_INVERSE_CUTOFF = 1e-13
# If tr(X^H X) exceeds the regularisation by this factor, rounding in X^H X would hide it.
_STRONG_CHANNEL_RATIO = 1e8
# The eavesdropper weights among which secure RZF chooses. With 0 it ignores the eavesdroppers.
_EAVESDROPPER_WEIGHTS = (0, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1, 100)

# Computed precoders, by the users' links. The iterative algorithms ask for the same ones many
# times, as starts and as baselines.
_PRECODER_CACHE: WeakKeyDictionary[Links, dict[tuple, ComplexArray]] = WeakKeyDictionary()


class ClosedForm(Algorithm):
    """A linear precoder that can spread artificial noise evenly over the users' null space.

    `Linear` describes the settings.
    """

    normalisation: Annotated[
        Normalisation, KeySpec(choices={"per_user": "equal powers", "matrix": "scaled as a matrix"})
    ] = "per_user"
    noise_share: Annotated[
        float,
        KeySpec(
            "Share of the power for artificial noise",
            phrase="with artificial noise (share {})",
            noun="noise share",
            choices={"0": "without artificial noise"},
        ),
    ] = Field(default=0.0, ge=0, le=1, title="the fraction of the power for artificial noise")

    free_parameters: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "noise_share": {"low": 0, "high": 0.96},
        "normalisation": {"choices": ["per_user", "matrix"]},
    }

    def check(self, sizes: Sizes) -> None:
        """Raise an error if artificial noise is wanted but the users leave no null space for it."""
        if self.noise_share and sizes.users >= sizes.antennas:
            raise InputError(
                f"K={sizes.users} users on N={sizes.antennas} antennas leave no null space; "
                "allowed: K < N, or 0",
                "algorithm.noise_share",
            )

    def _with_noise(self, problem: Problem, beams: ComplexArray) -> ComplexArray:
        """Return beams (..., draws, N, K), followed by N - K noise columns if there is noise."""
        if not self.noise_share:
            return beams
        noise_basis = null_space(representative_channels(problem.user_links))
        user_columns = np.sqrt(1 - self.noise_share) * beams
        noise_columns = np.sqrt(self.noise_share / noise_basis.shape[2]) * noise_basis
        noise_columns = np.broadcast_to(noise_columns, (*beams.shape[:-1], noise_basis.shape[2]))
        return np.concatenate([user_columns, noise_columns], axis=-1)


class Linear(ClosedForm):
    """A closed-form precoder: MRT, ZF or RZF.

    With the users' channels as the columns of X (N, K), the precoders before scaling are

    ```
    mrt: X        zf: X (X^H X)^-1        rzf: X (X^H X + K I)^-1
    ```

    `zf_eve` and `rzf_eve` append the channels of the `min(M, N - K)` strongest eavesdroppers to X,
    and keep the first K columns of the result.

    Attributes:
        name: "rzf", "rzf_eve", "zf", "zf_eve" or "mrt".
        normalisation: "per_user" gives each user equal power. "matrix" scales F as a whole.
        noise_share: the fraction of the power that is sent as artificial noise, in the N - K
            directions that reach no user.
        phase2: "none", "paper" or "exact".

    Examples:
        >>> import fblsec
        >>> fblsec.solve(fblsec.OneRing().draw(3), fblsec.Linear(name="zf")).precoders.shape
        (3, 8, 4)
    """

    name: LinearName = "rzf"

    def check(self, sizes: Sizes) -> None:
        """Raise an error if there are too few antennas for zero forcing or for the noise."""
        super().check(sizes)
        if self.name in ("zf", "zf_eve"):
            require_enough_antennas(sizes, self.name, "algorithm")

    def design(self, problem: Problem, monitor: Problem | None = None) -> Design:
        """Return the precoder that `name` selects."""
        beams = linear_precoders(self.name, problem, self.normalisation)
        return Design(self._with_noise(problem, beams))


class SecureRzf(ClosedForm):
    """RZF that also limits the power that reaches the eavesdroppers, under any kind of CSI.

    Before scaling, the beam of user k is

    ```
    f_k = (sum_j E[h_j h_j^H] + weight sum_m E[g_m g_m^H] + regularisation K I)^-1 h_k
    ```

    It has the settings of `Linear` too. If the users' channels are exact, weight 0 gives RZF.

    Attributes:
        eavesdropper_weight: the cost of power at an eavesdropper, relative to interference at a
            user. None chooses it in each draw: the best of nine weights from 0 to 100, for the
            objective and the assumed threat. Uncertain links are sampled for this choice.
        regularisation: a multiple of the regularisation of RZF, which is K.

    Examples:
        >>> import numpy as np, fblsec
        >>> channels = fblsec.OneRing().draw(3)
        >>> unweighted = fblsec.solve(channels, fblsec.SecureRzf(eavesdropper_weight=0))
        >>> np.allclose(unweighted.precoders, fblsec.solve(channels, "rzf").precoders)
        True
    """

    name: Literal["secure_rzf"] = "secure_rzf"
    eavesdropper_weight: Annotated[
        Annotated[float, Field(ge=0, le=1e12)] | None,
        KeySpec(
            "Weight of the eavesdroppers",
            phrase="weight {}",
            noun="weight",
            choices={"null": "weight chosen in each draw"},
        ),
    ] = Field(default=None, title="relative to a user's weight of 1; null chooses it in each draw")
    regularisation: float = Field(
        default=1.0, ge=1e-12, le=1e12, title="as a multiple of K, which RZF uses"
    )

    label: ClassVar[str] = "Secure RZF"
    designs_for: ClassVar[frozenset[str]] = frozenset(PAPER_ASSUMPTIONS)

    free_parameters: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "eavesdropper_weight": {"low": 1e-8, "high": 1e4, "scale": "log"},
        **ClosedForm.free_parameters,
        "regularisation": {"low": 1e-3, "high": 1e3, "scale": "log"},
    }

    def design(self, problem: Problem, monitor: Problem | None = None) -> Design:
        """Return the precoder with the given weight, or with the best one for each draw."""
        given = self.eavesdropper_weight
        weights = _EAVESDROPPER_WEIGHTS if given is None else (given,)
        beams = np.stack([self.beams(problem, weight) for weight in weights])
        candidates = self._with_noise(problem, beams)
        if problem.power_set.per_antenna:
            candidates = np.stack([problem.project(precoders) for precoders in candidates])
        return Design(best_precoders(problem, candidates))

    def beams(self, problem: Problem, weight: float) -> ComplexArray:
        """Return the users' columns (draws, N, K), as RZF on the users and on rows to avoid."""
        draws, users, antennas = problem.users.shape
        factors = [np.sqrt(weight) * problem.wiretaps]
        if problem.user_links.uncertainty is not None:
            factors.append(problem.user_links.uncertainty)
        avoided = np.hstack([factor.reshape(draws, -1, antennas) for factor in factors])
        if avoided.shape[1] > antennas:
            # The N rows of the QR factor R have the same sum of g g^H, and are cheaper to use.
            avoided = np.asarray(np.linalg.qr(avoided, mode="r"))
        channels = np.hstack([representative_channels(problem.user_links), avoided])
        columns = regularised_zero_forcing(channels, self.regularisation * users)
        return _normalise(columns[..., :users], self.normalisation)


def require_enough_antennas(sizes: Sizes, name: str, key: str) -> None:
    """Raise an error if K > N, where zero forcing is undefined.

    The message blames the algorithm `name` and the config key `key`.
    """
    if sizes.users > sizes.antennas:
        raise InputError(
            f"{name} is undefined for K={sizes.users} users on N={sizes.antennas} antennas; "
            "allowed: K <= N, or rzf",
            key,
        )


def linear_precoders(
    name: str, problem: Problem, normalisation: Normalisation = "per_user"
) -> ComplexArray:
    """Return the precoders (draws, N, K) of the `Linear` baseline with this name.

    A user whose channel is zero gets a zero column. The result is cached if the links that it
    depends on are read-only.
    """
    used_links = [problem.user_links]
    if name.endswith("_eve"):
        used_links.append(problem.eavesdropper_links)
    if not all(links.is_read_only for links in used_links):
        return _compute_linear_precoders(name, problem, normalisation)

    cache = _PRECODER_CACHE.setdefault(problem.user_links, {})
    # The users' links stay out of the key, where they would keep their own entry alive.
    key = (name, normalisation, *used_links[1:])
    if key not in cache:
        cache[key] = _compute_linear_precoders(name, problem, normalisation)
    return cache[key].copy(order="K")


def _compute_linear_precoders(
    name: str, problem: Problem, normalisation: Normalisation
) -> ComplexArray:
    """Return the same as `linear_precoders`, without the cache."""
    _, users, antennas = problem.users.shape
    channels = representative_channels(problem.user_links)
    if name.endswith("_eve"):
        eavesdroppers = strongest_eavesdroppers(problem, antennas - users)
        channels = np.concatenate([channels, eavesdroppers], axis=1)
    if name == "mrt":
        columns = channels.swapaxes(1, 2)
    elif name.startswith("zf"):
        columns = zero_forcing(channels)
    else:
        columns = regularised_zero_forcing(channels, users)
    return _normalise(columns[..., :users], normalisation)


def _normalise(columns: ComplexArray, normalisation: Normalisation) -> ComplexArray:
    """Return columns (draws, N, K) scaled to a total power of 1.

    "per_user" divides the power equally among the columns that are not zero.
    """
    column_powers = squared_modulus(columns).sum(axis=1, keepdims=True)
    if normalisation == "per_user":
        divisors = column_powers * np.count_nonzero(column_powers, axis=2, keepdims=True)
    else:
        divisors = column_powers.sum(axis=2, keepdims=True)
    return columns * _inverse_sqrt(divisors)


def unit_power(values: ComplexArray, axis: int | tuple[int, ...] = (1, 2)) -> ComplexArray:
    """Return the values scaled to norm 1 over `axis`. A part that is all zero stays zero."""
    return values * _inverse_sqrt(squared_modulus(values).sum(axis=axis, keepdims=True))


def _inverse_sqrt(powers: RealArray) -> RealArray:
    """Return `1 / sqrt(power)` for each entry, or 1 where the power is 0."""
    return 1 / np.sqrt(np.where(powers > 0, powers, 1))


def zero_forcing(channels: ComplexArray) -> ComplexArray:
    """Return `X (X^H X)^-1`, (draws, N, J), with the channels (draws, J, N) as the columns of X.

    Linearly dependent channels get the pseudo-inverse. Each channel is first scaled to norm 1, so
    that a weak one is not mistaken for rounding error.
    """
    norms = np.linalg.norm(channels, axis=2)
    inverse = np.linalg.pinv(unit_power(channels, axis=2).conj(), rcond=_PSEUDO_INVERSE_CUTOFF)
    return inverse / np.where(norms > 0, norms, np.inf)[:, None]


def regularised_zero_forcing(channels: ComplexArray, regularisation: float) -> ComplexArray:
    """Return `X (X^H X + regularisation I)^-1`, (draws, N, J).

    The channels (draws, J, N) are the columns of X.
    """
    identity = np.eye(channels.shape[1])
    gram = channels @ channels.conj().swapaxes(1, 2) + regularisation * identity
    is_strong = np.einsum("djj->d", gram).real > _STRONG_CHANNEL_RATIO * regularisation
    gram[is_strong] = identity  # a placeholder that cannot be singular
    columns: np.ndarray = np.linalg.solve(gram, channels).swapaxes(1, 2)
    if is_strong.any():
        columns[is_strong] = _regularised_zero_forcing_by_qr(channels[is_strong], regularisation)
    return columns


def _regularised_zero_forcing_by_qr(channels: ComplexArray, regularisation: float) -> ComplexArray:
    """Return the same as `regularised_zero_forcing`, more slowly but without forming `X^H X`.

    With `[X; sqrt(regularisation) I] = [Q1; Q2] R`, the result is `Q1 Q2^H / sqrt(regularisation)`.
    """
    draws, count, antennas = channels.shape
    ridge = np.broadcast_to(np.sqrt(regularisation) * np.eye(count), (draws, count, count))
    q = np.linalg.qr(np.concatenate([channels.swapaxes(1, 2), ridge], axis=1)).Q
    columns = q[:, :antennas] @ q[:, antennas:].conj().swapaxes(1, 2) / np.sqrt(regularisation)
    is_nonzero = np.asarray(channels.any(axis=2))
    return columns * is_nonzero[:, None]  # a zero channel gets an exactly zero column


def null_space(channels: ComplexArray) -> ComplexArray:
    """Return orthonormal columns (draws, N, N - J) orthogonal to the channels (draws, J, N)."""
    return np.linalg.qr(channels.swapaxes(1, 2), mode="complete").Q[..., channels.shape[1] :]


def representative_channels(links: Links) -> ComplexArray:
    """Return one channel vector for each link, (draws, J, N).

    This is the mean. If only the covariances are known, it is each one's dominant eigenvector,
    times the square root of the eigenvalue.
    """
    if links.mean is not None and (links.exact or links.mean.any()):
        return links.mean
    return links.dominant_vectors


def strongest_eavesdroppers(problem: Problem, count: int) -> ComplexArray:
    """Return the channels (draws, count, N) of up to `count` eavesdroppers, largest norm first."""
    channels = representative_channels(problem.eavesdropper_links)
    order = np.argsort(-squared_modulus(channels).sum(axis=2), axis=1, kind="stable")
    return np.take_along_axis(channels, order[:, : max(count, 0), None], axis=1)
