"""The convex program of one step of `sca`. This is the only module that imports CVXPY.

Rates are in nats, and a bar marks a value at the current precoder. A link receives stream k with
the amplitude x. The noise and the other streams have the power y. The program maximises a concave
lower bound on the served users' sum rate, which is tight at the current precoder.

A user's term of the rate is convex in `u = ln(1 + |x|^2 / y)`, so it lies above its tangent in u.
Also,

```
u >= u_bar + 1 - 1 / growth,   growth = (1 + |x|^2 / y) / (1 + |x_bar|^2 / y_bar)
|x|^2 / y >= 2 Re(x_bar^H x) / y_bar - |x_bar|^2 y / y_bar^2
```

The logarithm itself would need an exponential cone, on which the solver often fails at low SNR.

An eavesdropper's term is `ln(1 + r^2) + c g(r)`, where `r = |x| / sqrt(y)`, c is
`Q^-1(delta) / sqrt(L)` and g is the square root of the dispersion. The logarithm lies below its
tangent in `r^2`, and g lies below its tangent in r. A tangent in the SINR would be vertical at a
null, and optima often have nulls. Let `1 + d` be the tangent of the norm `sqrt(y / y_bar)`, and
write `r = r_bar + kappa e`. Then it is enough that

```
|x| / sqrt(y_bar) <= r + r_bar d - kappa (e - d)^2 / 4   (<= r (1 + d))
```

The maximum over eavesdroppers is not approximated. Every variable is scaled by its current size.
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

_MIN_KAPPA = 0.1  # kappa is r_bar plus this, so that a step can reach a null and leave one
# The memory that CVXPY needs to compile a parameter grows as the square of its size. Above this
# size the program is built again for each step, which then takes less time than solving it.
_MAX_COMPILED_PARAMETER_SIZE = 2048
# No step may depend on an earlier solve. If the solver stalls near the optimum, its point is used.
_SOLVER_OPTIONS: dict[str, Any] = {"warm_start": False, "max_threads": 1, "accept_unknown": True}


class ProgramSizes(NamedTuple):
    """The sizes for which a program is compiled.

    `user_rows` and `eavesdropper_rows` count the real rows of one link, two for each complex row.
    """

    antennas: int
    users: int
    user_rows: int
    eavesdroppers: int
    eavesdropper_rows: int


class StepProgram:
    """The second-order cone program of a step. It is compiled once; steps only set its parameters.

    `_user_parameters` and `_eavesdropper_parameters` compute the parameters and describe them.
    """

    def __init__(self, sizes: ProgramSizes) -> None:
        """Build the program. Its main variable is the precoder, as `[Re F; Im F]`."""
        self._parameters: dict[str, cp.Parameter] = {}
        self._precoder = cp.Variable((2 * sizes.antennas, sizes.users))
        self._constraints = [cp.norm(cp.vec(self._precoder, order="F")) <= 1]
        objective = self._user_terms(sizes.users, sizes.user_rows)
        if sizes.eavesdroppers:
            objective -= self._eavesdropper_terms(
                sizes.users, sizes.eavesdroppers, sizes.eavesdropper_rows
            )
        self._program = cp.Problem(cp.Maximize(objective), self._constraints)
        largest = max(parameter.size for parameter in self._parameters.values())
        compile_once = largest <= _MAX_COMPILED_PARAMETER_SIZE
        self._compile_options = {"enforce_dpp": compile_once, "ignore_dpp": not compile_once}

    def solve(self, parameters: dict[str, RealArray]) -> ComplexArray | None:
        """Return the optimal precoder (N, K) at these parameters, or None if the solver fails."""
        for name, value in parameters.items():
            self._parameters[name].value = value
        try:
            with warnings.catch_warnings():
                # The caller checks the rate of every step, so an inaccurate one does no harm.
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                self._program.solve(cp.CLARABEL, **_SOLVER_OPTIONS, **self._compile_options)
        except cp.SolverError:
            return None
        precoder = self._precoder.value
        if precoder is None or not np.isfinite(precoder).all():
            return None
        real, imaginary = np.split(precoder, 2)
        return real + 1j * imaginary

    def _add_parameter(self, name: str, *shape: int, **sign: bool) -> cp.Parameter:
        """Create a parameter, to which `solve` gives a value by its name."""
        self._parameters[name] = cp.Parameter(shape, name=name, **sign)
        return self._parameters[name]

    def _add_amplitudes(self, role: str, rows: int) -> cp.Variable:
        """Create a variable (rows, K) that equals the received amplitudes x over their scales."""
        real_antennas, users = self._precoder.shape
        amplitudes = cp.Variable((rows, users))
        links = self._add_parameter(f"{role}_links", rows, real_antennas)
        scales = self._add_parameter(f"{role}_scales", rows, users)
        self._constraints.append(links @ self._precoder == cp.multiply(scales, amplitudes))
        return amplitudes

    def _limit_squared_norms(self, columns: cp.Expression, limits: cp.Expression) -> None:
        """Add the constraints `|column_i|^2 <= limit_i`, as one second-order cone constraint."""
        self._constraints.append(cp.SOC(limits + 1, cp.vstack([2 * columns, limits[None] - 1])))

    def _user_terms(self, users: int, rows: int) -> cp.Expression:
        """Return the lower bound on the sum of the users' terms, up to a constant."""
        x = self._add_amplitudes("user", users * rows)
        growth = cp.Variable(users)
        signal = cp.multiply(self._add_parameter("signal_weights", *x.shape), x)
        interference = cp.multiply(self._add_parameter("interference_weights", *x.shape), x)
        limits = cp.sum(signal, axis=0) + self._add_parameter("growth_offsets", users) - growth
        columns = cp.reshape(interference.T, (users * rows, users), order="F")
        self._limit_squared_norms(columns, limits)
        return -self._add_parameter("user_slopes", users, nonneg=True) @ cp.inv_pos(growth)

    def _eavesdropper_terms(self, users: int, eavesdroppers: int, rows: int) -> cp.Expression:
        """Return the upper bound on the sum of the worst eavesdroppers' terms, up to a constant.

        The pair of eavesdropper m and stream k has the index `m + k M`.
        """
        pairs = eavesdroppers * users
        x = self._add_amplitudes("eavesdropper", eavesdroppers * rows)
        d = cp.Variable(pairs)
        e = cp.Variable(pairs)
        worst_terms = cp.Variable(users)

        d_weights = self._add_parameter("d_weights", pairs * rows, users)
        d_by_row = cp.sum(cp.multiply(d_weights, cp.vstack([x] * users)), axis=1)
        d_linear = cp.sum(cp.reshape(d_by_row, (rows, pairs), order="F"), axis=0)
        signal = cp.multiply(self._add_parameter("leak_weights", *x.shape), x)
        signal_norms = cp.norm(cp.reshape(signal, (rows, pairs), order="F"), axis=0)
        r_bar = self._add_parameter("r_bar_over_kappa", pairs)
        signal_limits = cp.Variable(pairs)
        self._constraints.append(d == d_linear + self._add_parameter("d_offsets", pairs))
        self._constraints.append(signal_norms <= signal_limits)
        # The last inequality of the module's docstring, divided by kappa.
        self._limit_squared_norms(
            (e - d)[None] / 2, r_bar + cp.multiply(r_bar, d) + e - signal_limits
        )

        # Each pair's term is at most `offset + slope e + (curvature e)^2`.
        offsets = self._add_parameter("term_offsets", pairs)
        linear_terms = offsets + cp.multiply(self._add_parameter("term_slopes", pairs), e)
        stream_of_pair = np.repeat(np.eye(users), eavesdroppers, axis=0)
        self._limit_squared_norms(
            cp.multiply(self._add_parameter("term_curvatures", pairs), e)[None],
            stream_of_pair @ worst_terms - linear_terms,
        )
        return cp.sum(worst_terms)


@lru_cache(maxsize=8)
def _cached_program(sizes: ProgramSizes, thread: int) -> StepProgram:
    """Return this thread's program. Threads cannot share one, as it holds parameter values."""
    return StepProgram(sizes)


def solve_step(problem: Problem, precoder: ComplexArray, served: BoolArray) -> ComplexArray | None:
    """Return the precoder (N, K) after one step, or None if the solver fails.

    Args:
        problem: a problem of one draw.
        precoder: (N, K), the current precoder.
        served: (K,), the users whose rates count. Their `user_term_slopes` must be positive.
    """
    h = _real_rows(problem.user_links.rows[0])
    g = _real_rows(problem.wiretaps[0])
    f = np.vstack([precoder.real, precoder.imag])
    parameters = _user_parameters(_Received.compute(h, f))
    parameters["user_slopes"] = user_term_slopes(problem, precoder) * served
    if len(g):
        parameters |= _eavesdropper_parameters(problem, _Received.compute(g, f), served)
    sizes = ProgramSizes(len(precoder), *h.shape[:2], *g.shape[:2])
    return _cached_program(sizes, threading.get_ident()).solve(parameters)


def user_term_slopes(problem: Problem, precoder: ComplexArray) -> RealArray:
    """Return the derivative in u of each user's term, (K,), for a problem of one draw.

    Where the derivative is not positive, the user's rate is not positive either.
    """
    r = np.maximum(np.sqrt(problem.sinrs(precoder).users[0]), 1e-100)
    backoffs = q_inverse(problem.error_probabilities[0]) / np.sqrt(problem.blocklength)
    return 1 - backoffs * _root_dispersion_slope(r, problem.dispersion) * (1 + r**2) / (2 * r)


def _real_rows(rows: ComplexArray) -> RealArray:
    """Return the real matrices (links, 2 rows, 2 N) that map `[Re f; Im f]` to `[Re x; Im x]`.

    Here `x = row^H f` for each of the complex rows (links, rows, N).
    """
    return np.block([[rows.real, rows.imag], [-rows.imag, rows.real]])


class _Received(NamedTuple):
    """What the users, or the eavesdroppers, receive from the current precoder.

    Attributes:
        links: (links, rows, 2 N), from `_real_rows`.
        amplitudes: (links, rows, K), x.
        powers: (links, 1, K), `|x|^2`.
        interference: (links, 1, K), y: the power of the noise and the other streams.
        scales: (links, 1, K), by which the program's variables for x are divided.
    """

    links: RealArray
    amplitudes: RealArray
    powers: RealArray
    interference: RealArray
    scales: RealArray

    @classmethod
    def compute(cls, links: RealArray, precoder: RealArray) -> "_Received":
        """Return what the links receive from the precoder `[Re F; Im F]`, (2 N, K)."""
        amplitudes = links @ precoder
        powers = (amplitudes**2).sum(axis=1, keepdims=True)
        interference = 1 + powers @ (1 - np.eye(precoder.shape[1]))
        return cls(links, amplitudes, powers, interference, scales=np.sqrt(1 + powers))

    def stack_rows(self, values: RealArray) -> RealArray:
        """Reshape values (links, rows or 1, K) to (links * rows, K), like the variables for x."""
        return np.broadcast_to(values, self.amplitudes.shape).reshape(-1, values.shape[2])

    def amplitude_parameters(self, role: str) -> dict[str, RealArray]:
        """Return the values of the parameters that `StepProgram._add_amplitudes` creates."""
        return {
            f"{role}_links": self.links.reshape(-1, self.links.shape[2]),
            f"{role}_scales": self.stack_rows(self.scales),
        }


def _user_parameters(received: _Received) -> dict[str, RealArray]:
    """Return the parameters of each user's constraint on its `growth`.

    ```
    growth <= signal_weights . x + growth_offset - |interference_weights * x|^2
    ```
    """
    is_own_stream = np.eye(len(received.links))[:, None]
    power = (received.powers * is_own_stream).sum(axis=2, keepdims=True)
    y = (received.interference * is_own_stream).sum(axis=2, keepdims=True)
    total = power + y
    signal_weights = 2 * is_own_stream * received.amplitudes * received.scales / total
    interference_weights = (1 - is_own_stream) * received.scales * np.sqrt(power / total / y)
    return {
        **received.amplitude_parameters("user"),
        "signal_weights": received.stack_rows(signal_weights),
        "interference_weights": received.stack_rows(interference_weights),
        "growth_offsets": ((y - power / y) / total).ravel(),
    }


def _eavesdropper_parameters(
    problem: Problem, received: _Received, served: BoolArray
) -> dict[str, RealArray]:
    """Return the parameters of the bound on each eavesdropper's term for each stream.

    ```
    d = d_weights . x + d_offset
    |x| / (kappa sqrt(y_bar)) = |leak_weights * x|
    term <= term_offset + term_slope e + (term_curvature e)^2
    ```

    All parameters for the stream of a user who is not served are 0, so they constrain nothing.
    """
    y = received.interference[:, 0]
    r = np.sqrt(received.powers[:, 0] / y)
    kappa = r + _MIN_KAPPA
    quantiles = q_inverse(problem.leakages[0])
    backoffs = quantiles / np.sqrt(problem.blocklength)
    std = rate_std(r**2, problem.blocklength, problem.dispersion)
    terms = np.log1p(r**2) + quantiles * std / LOG2_E
    slopes_in_r = 2 * r / (1 + r**2) + backoffs * _root_dispersion_slope(r, problem.dispersion)
    by_pair = {
        "d_offsets": 1 / y - 1,
        "r_bar_over_kappa": r / kappa,
        "term_offsets": terms - terms.max(axis=0),
        "term_slopes": kappa * slopes_in_r,
        "term_curvatures": kappa / np.sqrt(1 + r**2),
    }
    parameters = received.amplitude_parameters("eavesdropper")
    for name, values in by_pair.items():
        parameters[name] = (values * served).T.ravel()

    interferes = (1 - np.eye(len(served))) * served[:, None]  # [k, l]: stream l on served stream k
    d_weights = received.amplitudes * received.scales * interferes[:, None, None]
    d_weights = d_weights / y.T[..., None, None]
    parameters["d_weights"] = d_weights.reshape(-1, len(served))
    leak_weights = served * received.scales / (kappa * np.sqrt(y))[:, None]
    parameters["leak_weights"] = received.stack_rows(leak_weights)
    return parameters


def _root_dispersion_slope(r: RealArray, dispersion: Dispersion) -> RealArray:
    """Return `g'(r)`, where `g = sqrt(V) ln 2` at the SINR `r^2`. It falls as r grows."""
    if dispersion == "iid":
        return np.sqrt(2) * (1 + r**2) ** -1.5
    return 2 / (1 + r**2) ** 2 / np.sqrt(2 + r**2)
