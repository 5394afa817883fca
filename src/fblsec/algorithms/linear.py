"""The linear baselines: MRT, ZF, RZF and secure RZF, with or without artificial noise."""

from abc import abstractmethod
from typing import Annotated, ClassVar, Literal
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import Field

from fblsec.algorithms.base import Algorithm, Design
from fblsec.channels.batch import Sizes
from fblsec.model.links import Links
from fblsec.model.problem import Problem
from fblsec.support.arrays import ComplexArray, RealArray, squared_modulus
from fblsec.support.errors import InputError
from fblsec.support.keys import KeySpec

LinearName = Literal["rzf", "rzf_eve", "zf", "zf_eve", "mrt"]
Normalisation = Literal["per_user", "matrix"]

# By the users' links. Starts and rivals ask for the same precoders again and again.
_FOUND: WeakKeyDictionary[Links, dict[tuple, ComplexArray]] = WeakKeyDictionary()


class ClosedForm(Algorithm):
    """A linear precoder, and artificial noise spread evenly over the null space of the users."""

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
    ] = Field(default=0.0, ge=0, le=1, title="of the power, for null-space noise")

    def check(self, sizes: Sizes) -> None:
        if self.noise_share and sizes.users >= sizes.antennas:
            problem = f"K={sizes.users} users on N={sizes.antennas} antennas leave no null space"
            raise InputError(f"{problem}; allowed: K < N, or 0", "algorithm.noise_share")

    @abstractmethod
    def beams(self, problem: Problem) -> ComplexArray:
        """The users' columns, (draws, N, K), at full power."""

    def design(self, problem: Problem, monitor: Problem | None = None) -> Design:
        beams, share = self.beams(problem), self.noise_share
        if not share:
            return Design(beams)
        noise = null_space(directions(problem.user_links))
        parts = [np.sqrt(1 - share) * beams, np.sqrt(share / noise.shape[2]) * noise]
        return Design(np.concatenate(parts, axis=2))


class Linear(ClosedForm):
    """A closed-form precoder. With the users' channels as the columns of X (N, K):

    ```
    mrt: X        zf: X (X^H X)^-1        rzf: X (X^H X + K I)^-1
    ```

    `zf_eve` and `rzf_eve` append the `min(M, N - K)` strongest eavesdroppers to X, and keep the
    first K columns.

    Attributes:
        name: "rzf", "rzf_eve", "zf", "zf_eve" or "mrt".
        normalisation: "per_user" gives each user equal power; "matrix" scales F as a whole.
        noise_share: of the power, sent as artificial noise in the N - K directions that no user
            hears.
        phase2: "none", "paper" or "exact".

    Examples:
        >>> import fblsec
        >>> fblsec.solve(fblsec.OneRing().draw(3), fblsec.Linear(name="zf")).precoders.shape
        (3, 8, 4)
    """

    name: LinearName = "rzf"

    def check(self, sizes: Sizes) -> None:
        super().check(sizes)
        if self.name in ("zf", "zf_eve"):
            require_enough_antennas(sizes, self.name, "algorithm")

    def beams(self, problem: Problem) -> ComplexArray:
        return linear_precoders(self.name, problem, self.normalisation)


class SecureRzf(ClosedForm):
    """RZF that also keeps away from the eavesdroppers, under any CSI:

    ```
    f_k = (sum_j E[h_j h_j^H] + weight sum_m E[g_m g_m^H] + regularisation K I)^-1 h_k
    ```

    It has the settings of `Linear` too. With exact users, weight 0 is RZF.

    Attributes:
        eavesdropper_weight: how much a leak counts against interference at a user.
        regularisation: as a multiple of RZF's.

    Examples:
        >>> import numpy as np, fblsec
        >>> channels, blind = fblsec.OneRing().draw(3), fblsec.SecureRzf(eavesdropper_weight=0)
        >>> np.allclose(*(fblsec.solve(channels, each).precoders for each in (blind, "rzf")))
        True
    """

    name: Literal["secure_rzf"] = "secure_rzf"
    eavesdropper_weight: Annotated[
        float, KeySpec("Weight of the eavesdroppers", phrase="weight {}", noun="weight")
    ] = Field(default=1.0, ge=0, le=1e12, title="against a user's 1")
    regularisation: float = Field(default=1.0, ge=1e-12, le=1e12, title="as a multiple of K")

    label: ClassVar[str] = "Secure RZF"

    def beams(self, problem: Problem) -> ComplexArray:
        draws, users, antennas = problem.users.shape
        parts = [
            np.sqrt(self.eavesdropper_weight) * problem.wiretaps,
            problem.user_links.uncertainty,
        ]
        others = np.hstack([a.reshape(draws, -1, antennas) for a in parts if a is not None])
        if others.shape[1] > antennas:  # N rows have the same sum of g g^H
            others = np.asarray(np.linalg.qr(others, mode="r"))
        links = np.hstack([directions(problem.user_links), others])
        columns = regularised_zero_forcing(links, self.regularisation * users)
        return _normalised(columns[..., :users], self.normalisation)


def require_enough_antennas(sizes: Sizes, name: str, key: str) -> None:
    """Zero forcing is undefined with more users than antennas."""
    if sizes.users > sizes.antennas:
        raise InputError(
            f"{name} is undefined for K={sizes.users} users on N={sizes.antennas} antennas; "
            "allowed: K <= N, or rzf",
            key,
        )


def linear_precoders(
    name: str, problem: Problem, normalisation: Normalisation = "per_user"
) -> ComplexArray:
    """The named baseline, (draws, N, K). A user with a zero channel gets a zero column."""
    others = [problem.eavesdropper_links] * name.endswith("_eve")
    if not all(links.fixed for links in (problem.user_links, *others)):
        return _closed_form(name, problem, normalisation)
    found, key = _FOUND.setdefault(problem.user_links, {}), (name, normalisation, *others)
    if key not in found:
        found[key] = _closed_form(name, problem, normalisation)
    return found[key].copy(order="K")


def _closed_form(name: str, problem: Problem, normalisation: Normalisation) -> ComplexArray:
    _, users, antennas = problem.users.shape
    links = directions(problem.user_links)
    if name.endswith("_eve"):
        links = np.concatenate([links, strongest_wiretaps(problem, antennas - users)], axis=1)
    if name == "mrt":
        columns = links.swapaxes(1, 2)
    elif name.startswith("zf"):
        columns = zero_forcing(links)
    else:
        columns = regularised_zero_forcing(links, users)
    return _normalised(columns[..., :users], normalisation)


def _normalised(columns: ComplexArray, normalisation: Normalisation) -> ComplexArray:
    powers = squared_modulus(columns).sum(axis=1, keepdims=True)
    if normalisation == "per_user":
        powers = powers * np.count_nonzero(powers, axis=2, keepdims=True)
    else:
        powers = powers.sum(axis=2, keepdims=True)
    return columns * _inverse_root(powers)


def unit_power(values: ComplexArray, axis: int | tuple[int, ...] = (1, 2)) -> ComplexArray:
    """Scale to norm 1 over `axis`; what is zero stays zero."""
    return values * _inverse_root(squared_modulus(values).sum(axis=axis, keepdims=True))


def _inverse_root(powers: RealArray) -> RealArray:
    return 1 / np.sqrt(np.where(powers > 0, powers, 1))


def zero_forcing(links: ComplexArray) -> ComplexArray:
    """`X (X^H X)^-1`, with the links (draws, J, N) as the columns of X.

    Dependent links get the pseudo-inverse. Links are scaled to norm 1 for it, so that a weak one
    is not taken for rounding.
    """
    norms = np.linalg.norm(links, axis=2)
    inverse = np.linalg.pinv(unit_power(links, axis=2).conj(), rcond=1e-13)
    return inverse / np.where(norms > 0, norms, np.inf)[:, None]


def regularised_zero_forcing(links: ComplexArray, regularisation: float) -> ComplexArray:
    """`X (X^H X + regularisation I)^-1`, with the links (draws, J, N) as the columns of X."""
    count, antennas = links.shape[1:]
    gram = links @ links.conj().swapaxes(1, 2) + regularisation * np.eye(count)
    # Where rounding in X^H X would swamp the regularisation, factor [X; sqrt(reg) I] instead.
    strong = np.einsum("djj->d", gram).real > 1e8 * regularisation
    gram[strong] = np.eye(count)
    columns: np.ndarray = np.linalg.solve(gram, links).swapaxes(1, 2)
    if strong.any():
        ridge = np.broadcast_to(np.sqrt(regularisation) * np.eye(count), gram[strong].shape)
        q = np.linalg.qr(np.concatenate([links[strong].swapaxes(1, 2), ridge], axis=1)).Q
        exact = q[:, :antennas] @ q[:, antennas:].conj().swapaxes(1, 2) / np.sqrt(regularisation)
        columns[strong] = exact * links[strong].any(axis=2)[:, None]
    return columns


def null_space(links: ComplexArray) -> ComplexArray:
    """(draws, N, N - J): orthonormal columns that none of the links (draws, J, N) hears."""
    return np.linalg.qr(links.swapaxes(1, 2), mode="complete").Q[..., links.shape[1] :]


def directions(links: Links) -> ComplexArray:
    """(draws, J, N): the means.

    Where only covariances are known, each one's dominant eigenvector, scaled by the root of the
    eigenvalue.
    """
    if links.mean is not None and (links.exact or links.mean.any()):
        return links.mean
    return links.dominant


def strongest_wiretaps(problem: Problem, count: int) -> ComplexArray:
    """Up to `count` eavesdropper channels (draws, count, N), the largest norm first."""
    channels = directions(problem.eavesdropper_links)
    order = np.argsort(-squared_modulus(channels).sum(axis=2), axis=1, kind="stable")
    return np.take_along_axis(channels, order[:, : max(count, 0), None], axis=1)
