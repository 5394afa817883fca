"""The upper bound for one user, over an interval of t, the worst eavesdropper's term.

Let `beta_m(t)` be the SINR at which the term of eavesdropper m equals t. At the upper end of the
interval, the user's largest SINR is the optimum of a semidefinite program in `f f^H`:

```
maximise |h^H f|^2   subject to   |g_m^H f|^2 <= beta_m(t),   |f|^2 <= 1
```

Its multipliers prove `SINR <= gamma(t) = nu + sum_m mu_m beta_m(t)` for every t in the interval.
Let `D = max(sum_m mu_m - 1 - nu, 0)`. Then `E = 1 + gamma + D` is log-convex in t, because each
`1 + beta_m` is. Also, `ln(E - D)` is concave in `ln E`, so it lies below its tangent at the upper
end:

```
u <= ln(1 + gamma_high) + E_high / (1 + gamma_high) ln(E(t) / E_high)
```

The right side is convex in t. So is `max(phi(u), 0) - t`, which is therefore largest at one end of
the interval. The bound becomes exact as the interval shrinks.
"""

import numpy as np

from fblsec.algorithms.optimal.boxes import Boxes, RateTerms, Relaxation, T
from fblsec.algorithms.optimal.interior_point import solve
from fblsec.algorithms.optimal.semidefinite import (
    SemidefinitePrograms,
    constraint_vectors,
    sanitise_multipliers,
    whitening_bases,
)
from fblsec.model.problem import Problem
from fblsec.support.arrays import ComplexArray, RealArray, squared_modulus

_PRECISION = 1e-9  # relative, of a program's optimum
_TINY = 1e-100  # keeps divisors away from 0


def relax(problem: Problem, boxes: Boxes, targets: RealArray) -> Relaxation:
    """Bound each box as tightly as its interval of t allows.

    `targets` is not used. It is there so that this function and `two_users.relax` are called alike.
    """
    box_problem = problem.take(boxes.draws)
    terms = RateTerms(problem, boxes.draws)
    h, g = box_problem.users, box_problem.wiretaps[:, :, 0]
    beta = np.maximum(terms.eavesdropper_sinrs_at(boxes.high[:, T])[..., 0], _TINY)
    bases = whitening_bases(g, beta[:, None])
    programs, sinr_scale = _build_programs(h, g / np.sqrt(beta)[..., None], bases)
    result = solve(programs, np.zeros(len(boxes)), _PRECISION)

    # Undo the scaling of the rows, and divide by the multiplier of the user's row.
    y = sanitise_multipliers(result.multipliers)
    user_y, eavesdropper_y, power_y = y[:, :1], y[:, 1:-2], y[:, -2:-1]
    scale = sinr_scale / np.maximum(user_y, _TINY)
    mu = scale * eavesdropper_y / beta
    nu = scale * (power_y + programs.infeasibility_penalty(y)[:, None])
    bounds = np.where(user_y[:, 0] > _TINY, _bound_over_interval(boxes, terms, mu, nu), np.inf)

    precoders = box_problem.project(_rank_one_precoders(h[:, 0], (bases @ result.factors)[:, 0]))
    return Relaxation(
        bounds,
        next_split=np.full(len(boxes), T),
        factors=precoders[:, None],
        rates=box_problem.value(precoders),
    )


def _rank_one_precoders(h: ComplexArray, factors: ComplexArray) -> ComplexArray:
    """Return `W h / sqrt(h^H W h)`, (boxes, N, 1), for h (boxes, N) and `W = factors factors^H`.

    The user receives as much power from this beam as from W, and no eavesdropper receives more.
    """
    coefficients = np.vecmat(h, factors).conj()
    coefficients /= np.maximum(np.linalg.norm(coefficients, axis=1, keepdims=True), _TINY)
    return np.matvec(factors, coefficients)[..., None]


def _bound_over_interval(boxes: Boxes, terms: RateTerms, mu: RealArray, nu: RealArray) -> RealArray:
    """Return the bound (boxes,) that multipliers mu (boxes, M) and nu (boxes, 1) prove.

    It is the larger value of `max(phi(u), 0) - t` at the two ends of the interval of t.
    """
    t_low, t_high = boxes.low[:, T], boxes.high[:, T]
    beta_low = terms.eavesdropper_sinrs_at(t_low)
    beta_high = terms.eavesdropper_sinrs_at(t_high)
    gamma_low = nu + np.vecmat(mu, beta_low)
    gamma_rise = np.vecmat(mu, beta_high - beta_low)
    gamma_high = gamma_low + gamma_rise

    e_low = 1 + gamma_low + np.maximum(mu.sum(axis=1, keepdims=True) - 1 - nu, 0)
    tangent_slope = (e_low + gamma_rise) / (1 + gamma_high)
    u_high = np.log1p(gamma_high)
    u_low = np.maximum(u_high - tangent_slope * np.log1p(gamma_rise / e_low), 0)

    rate_at_low = np.maximum(terms.user_term(u_low), 0) - t_low
    rate_at_high = np.maximum(terms.user_term(u_high), 0) - t_high
    return np.maximum(rate_at_low, rate_at_high)[:, 0]


def _build_programs(
    h: ComplexArray, g: ComplexArray, bases: ComplexArray
) -> tuple[SemidefinitePrograms, RealArray]:
    """Return the programs that maximise the user's SINR, and the SINR (boxes, 1) at `x = 1`.

    The one scalar x is the scaled SINR. The rows are the user's, one for each eavesdropper, the
    power constraint and the trace constraint.

    Args:
        h: (boxes, 1, N), the user's channel.
        g: (boxes, M, N), the eavesdroppers' channels, scaled so that each may receive power 1.
        bases: (boxes, 1, N, N), from `whitening_bases`.
    """
    count, eavesdroppers, antennas = g.shape
    links = 1 + eavesdroppers
    vectors = constraint_vectors(np.concatenate([h, g], axis=1), bases)
    # The transmit power and each eavesdropper's power are at most 1. Another 1 allows for rounding.
    max_trace = 2 + eavesdroppers
    sinr_scale = max_trace * squared_modulus(vectors[..., 0]).sum(axis=2) + _TINY
    vectors[..., 0] /= np.sqrt(sinr_scale)[..., None]

    rows = links + 2
    vector_weights = np.zeros((rows, links + antennas))
    vector_weights[0, 0] = -1
    vector_weights[1:links, 1:links] = np.eye(eavesdroppers)
    vector_weights[-2, links:] = 1
    vector_weights[-1, 1:] = 1
    limits = np.ones(rows)
    limits[0] = 0
    limits[-1] = max_trace

    def for_each_box(array: RealArray) -> RealArray:
        return np.repeat(array[None], count, axis=0)

    programs = SemidefinitePrograms(
        vectors,
        vector_weights=for_each_box(vector_weights[None]),
        scalar_weights=for_each_box(np.eye(rows, 1)),
        limits=for_each_box(limits),
        gains=np.ones((count, 1)),
        offset=np.zeros(count),
    )
    return programs, sinr_scale
