"""The convex program of one step of `sca`. This is the only module that imports CVXPY.

All is in nats, and a bar marks a value at the current precoder. A link hears stream k with the
amplitude `x`, over noise and other streams of power `y`. The program maximises a concave function
that lies under the served users' sum rate, and touches it at the current precoder.

A user's own term is convex in `u = ln(1 + |x|^2 / y)`, so it lies over its tangent in u, and

```
u >= u_bar + 1 - 1 / growth,   growth = (1 + |x|^2 / y) / (1 + |x_bar|^2 / y_bar)
|x|^2 / y >= 2 Re(x_bar^H x) / y_bar - |x_bar|^2 y / y_bar^2
```

The logarithm itself would need an exponential cone, on which the solver often fails at low SNR.

An eavesdropper's term is `ln(1 + r^2) + c g(r)` at `r = |x| / sqrt(y)`. The logarithm lies under
its tangent in `r^2`, and the root of the dispersion, g, under its tangent in r. A tangent in the
SINR would be vertical at a null, which is where optima often are. With `1 + d` the tangent of the
norm `sqrt(y / y_bar)`, and `r = r_bar + kappa e`, it is enough that

```
|x| / sqrt(y_bar) <= r + r_bar d - kappa (e - d)^2 / 4   (<= r (1 + d))
```

The maximum over eavesdroppers is kept as it is. Every variable is scaled by its current size.
"""

import threading
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from fblsec.model.problem import Problem
from fblsec.model.rates import LOG2_E, Dispersion, q_inverse, rate_std
from fblsec.support.arrays import BoolArray, ComplexArray, RealArray

_LEAST_SCALE = 0.1  # kappa - r_bar, which lets a step reach a null and leave one
# CVXPY compiles a parameter in memory that grows as the square of its size. Past this size the
# program is built anew for each step, which by then takes less time than solving it.
_LARGEST_COMPILED = 2048
# No step depends on an earlier solve. A solver that stalls near the optimum still gives its point.
_SOLVER_OPTIONS: dict[str, Any] = {"warm_start": False, "max_threads": 1, "accept_unknown": True}


class Shape(NamedTuple):
    """What a compiled program is for. A link has two real rows for each of its complex ones."""

    antennas: int
    users: int
    user_rows: int
    eavesdroppers: int
    eavesdropper_rows: int


class Program:
    """Compiled once for a shape; a step changes only its parameters."""

    def __init__(self, shape: Shape) -> None:
        antennas, users, rows, eavesdroppers, their_rows = shape
        self._parameters: dict[str, cp.Parameter] = {}
        self._beams = cp.Variable((2 * antennas, users))
        self._constraints = [cp.norm(cp.vec(self._beams, order="F")) <= 1]
        gain = self._own_terms(users, rows)
        if eavesdroppers:
            gain -= self._leaked_terms(users, eavesdroppers, their_rows)
        self._program = cp.Problem(cp.Maximize(gain), self._constraints)
        small = max(each.size for each in self._parameters.values()) <= _LARGEST_COMPILED
        self._mode = {"enforce_dpp": small, "ignore_dpp": not small}

    def _given(self, name: str, *shape: int, **sign: bool) -> cp.Parameter:
        self._parameters[name] = cp.Parameter(shape, name=name, **sign)
        return self._parameters[name]

    def _amplitudes(self, role: str, rows: int) -> cp.Variable:
        """(rows, K): what the links hear of each stream, in units of its current size."""
        size, users = self._beams.shape
        heard = cp.Variable((rows, users))
        links, units = self._given(role, rows, size), self._given(f"{role}_units", rows, users)
        self._constraints.append(links @ self._beams == cp.multiply(units, heard))
        return heard

    def _own_terms(self, users: int, rows: int) -> cp.Expression:
        """The sum of the users' own terms, but for a constant."""
        heard, growth = self._amplitudes("users", users * rows), cp.Variable(users)
        signal = cp.multiply(self._given("signal", *heard.shape), heard)
        others = cp.multiply(self._given("others", *heard.shape), heard)
        room = cp.sum(signal, axis=0) + self._given("offsets", users) - growth
        self._under(cp.reshape(others.T, (users * rows, users), order="F"), room)
        return -self._given("slopes", users, nonneg=True) @ cp.inv_pos(growth)

    def _leaked_terms(self, users: int, links: int, rows: int) -> cp.Expression:
        """Likewise the worst eavesdroppers'. The pair of link m and stream k is at `m + k M`."""
        heard, pairs = self._amplitudes("eavesdroppers", links * rows), links * users
        d, e, worst = cp.Variable(pairs), cp.Variable(pairs), cp.Variable(users)
        masks = cp.multiply(self._given("masks", pairs * rows, users), cp.vstack([heard] * users))
        masks = cp.sum(cp.reshape(cp.sum(masks, axis=1), (rows, pairs), order="F"), axis=0)
        leaks = cp.multiply(self._given("leaks", *heard.shape), heard)
        leaks = cp.norm(cp.reshape(leaks, (rows, pairs), order="F"), axis=0)
        shares, leak = self._given("shares", pairs), cp.Variable(pairs)
        self._constraints += [d == masks + self._given("floors", pairs), leaks <= leak]
        self._under((e - d)[None] / 2, shares + cp.multiply(shares, d) + e - leak)
        terms = self._given("terms", pairs) + cp.multiply(self._given("rises", pairs), e)
        each = np.repeat(np.eye(users), links, axis=0)
        self._under(cp.multiply(self._given("bends", pairs), e)[None], each @ worst - terms)
        return cp.sum(worst)

    def _under(self, columns: cp.Expression, limits: cp.Expression) -> None:
        """Hold each column's squared norm under its limit, in one cone."""
        self._constraints.append(cp.SOC(limits + 1, cp.vstack([2 * columns, limits[None] - 1])))

    def solve(self, values: dict[str, RealArray]) -> ComplexArray | None:
        """The maximiser (N, K), or None if the solver finds none."""
        for name, value in values.items():
            self._parameters[name].value = value
        try:
            with warnings.catch_warnings():  # an inaccurate step is judged by its rate, like any
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                self._program.solve(cp.CLARABEL, **_SOLVER_OPTIONS, **self._mode)
        except cp.SolverError:
            return None
        if (beams := self._beams.value) is None or not np.isfinite(beams).all():
            return None
        real, imaginary = np.split(beams, 2)
        return real + 1j * imaginary


@lru_cache(maxsize=8)
def _compiled(shape: Shape, thread: int) -> Program:
    """A program holds its parameters' values, so threads cannot share one."""
    return Program(shape)


def step(problem: Problem, beams: ComplexArray, served: BoolArray) -> ComplexArray | None:
    """The beams (N, K) that follow these, in a problem of one draw; None if the solver fails.

    Every served user's `own_slopes` must be positive.
    """
    h, g = _real_rows(problem.user_links.rows[0]), _real_rows(problem.wiretaps[0])
    f = np.vstack([beams.real, beams.imag])
    values = _own_values(_Heard.of(h, f)) | {"slopes": own_slopes(problem, beams) * served}
    if len(g):
        values |= _leaked_values(problem, _Heard.of(g, f), served)
    shape = Shape(len(beams), *h.shape[:2], *g.shape[:2])
    return _compiled(shape, threading.get_ident()).solve(values)


def own_slopes(problem: Problem, beams: ComplexArray) -> RealArray:
    """(K,): the slope in u of each user's own term. Where it is not positive, nor is the rate."""
    r = np.maximum(np.sqrt(problem.sinrs(beams).users[0]), 1e-100)
    backoffs = q_inverse(problem.error_probabilities[0]) / np.sqrt(problem.blocklength)
    return 1 - backoffs * _root_slope(r, problem.dispersion) * (1 + r**2) / (2 * r)


def _real_rows(rows: ComplexArray) -> RealArray:
    """(links, 2 rows, 2 N), which make `[Re; Im]` of `row^H f` from `[Re f; Im f]`."""
    return np.block([[rows.real, rows.imag], [-rows.imag, rows.real]])


class _Heard(NamedTuple):
    """What some links hear: `amplitudes` is (links, rows, K), and what follows (links, 1, K).

    `powers` is `|x|^2`, `rest` is y, and `units` the scale of the program's variables for x.
    """

    links: RealArray
    amplitudes: RealArray
    powers: RealArray
    rest: RealArray
    units: RealArray

    @classmethod
    def of(cls, links: RealArray, beams: RealArray) -> "_Heard":
        amplitudes = links @ beams
        powers = (amplitudes**2).sum(axis=1, keepdims=True)
        rest = 1 + powers @ (1 - np.eye(beams.shape[1]))
        return cls(links, amplitudes, powers, rest, np.sqrt(1 + powers))

    def flat(self, values: RealArray) -> RealArray:
        """(links * rows, K), as the program's variables are."""
        return np.broadcast_to(values, self.amplitudes.shape).reshape(-1, values.shape[2])

    def values(self, role: str) -> dict[str, RealArray]:
        links = self.links.reshape(-1, self.links.shape[2])
        return {role: links, f"{role}_units": self.flat(self.units)}


def _own_values(heard: _Heard) -> dict[str, RealArray]:
    own = np.eye(len(heard.links))[:, None]
    power, rest = ((each * own).sum(axis=2, keepdims=True) for each in (heard.powers, heard.rest))
    total = power + rest
    return heard.values("users") | {
        "signal": heard.flat(2 * own * heard.amplitudes * heard.units / total),
        "others": heard.flat((1 - own) * heard.units * np.sqrt(power / total / rest)),
        "offsets": ((rest - power / rest) / total).ravel(),
    }


def _leaked_values(problem: Problem, heard: _Heard, served: BoolArray) -> dict[str, RealArray]:
    """The pairs of a user who is not served are given nothing but zeros, and so bind nothing."""
    rest, coding = heard.rest[:, 0], (problem.blocklength, problem.dispersion)
    r, levels = np.sqrt(heard.powers[:, 0] / rest), q_inverse(problem.leakages[0])
    kappa = r + _LEAST_SCALE
    terms = np.log1p(r**2) + levels * rate_std(r**2, *coding) / LOG2_E
    backoffs = levels / np.sqrt(problem.blocklength)
    pairs = {
        "floors": 1 / rest - 1,
        "shares": r / kappa,
        "terms": terms - terms.max(axis=0),
        "rises": kappa * (2 * r / (1 + r**2) + backoffs * _root_slope(r, problem.dispersion)),
        "bends": kappa / np.sqrt(1 + r**2),
    }
    others = (1 - np.eye(len(served))) * served[:, None]
    masks = heard.amplitudes * heard.units * others[:, None, None] / rest.T[..., None, None]
    return {
        **heard.values("eavesdroppers"),
        **{name: (values * served).T.ravel() for name, values in pairs.items()},
        "masks": masks.reshape(-1, len(served)),
        "leaks": heard.flat(served * heard.units / (kappa * np.sqrt(rest))[:, None]),
    }


def _root_slope(r: RealArray, dispersion: Dispersion) -> RealArray:
    """`g'(r)`, where `g = sqrt(V) ln 2` at the SINR `r^2`. It falls as r grows."""
    if dispersion == "iid":
        return np.sqrt(2) * (1 + r**2) ** -1.5
    return 2 / (1 + r**2) ** 2 / np.sqrt(2 + r**2)
