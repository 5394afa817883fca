"""The bound over an interval of t, the worst eavesdropper's term, for one user.

At the top of the interval, the most that the user can hear is a semidefinite program in `f f^H`:

```
maximise |h^H f|^2   subject to   |g_m^H f|^2 <= beta_m(t),   |f|^2 <= 1
```

Its multipliers prove `SINR <= gamma(t) = nu + sum_m mu_m beta_m(t)` for every t in the interval.
With `D = max(sum_m mu_m - 1 - nu, 0)`, `E = 1 + gamma + D` is log-convex in t, as each `1 + beta_m`
is. And `ln(E - D)` is concave in `ln E`, so it lies under its tangent at the top:

```
u <= ln(1 + gamma_top) + E_top / (1 + gamma_top) ln(E(t) / E_top)
```

That is convex in t. So is `max(phi(u), 0) - t`, which is therefore largest at an end. The bound
becomes exact as the interval shrinks.
"""

import numpy as np

from fblsec.algorithms.optimal.boxes import Boxes, Relaxed, Terms
from fblsec.algorithms.optimal.interior_point import solve
from fblsec.algorithms.optimal.semidefinite import Programs, admissible, whitening
from fblsec.model.problem import Problem
from fblsec.support.arrays import ComplexArray, RealArray, squared_modulus

_PRECISION = 1e-9  # of a program's optimum


def relax(problem: Problem, boxes: Boxes, targets: RealArray) -> Relaxed:
    """Bound each box as tightly as its interval of t allows, whatever its target."""
    part, terms = problem.take(boxes.owners), Terms(problem, boxes.owners)
    h, g = part.users, part.wiretaps[:, :, 0]
    caps = np.maximum(terms.sinrs_for(boxes.high[:, 1])[..., 0], 1e-100)
    bases = whitening(g, caps[:, None])
    programs, unit = _programs(h, g / np.sqrt(caps)[..., None], bases)
    answers = solve(programs, np.zeros(len(boxes)), _PRECISION)

    y = admissible(answers.multipliers)
    prices = unit / np.maximum(y[:, :1], 1e-100)
    mu, nu = prices * y[:, 1:-2] / caps, prices * (y[:, -2:-1] + programs.shortfall(y)[:, None])
    bounds = np.where(y[:, 0] > 1e-100, _at_the_ends(boxes, terms, mu, nu), np.inf)

    # The user hears as much of `W h / sqrt(h^H W h)` as of W, and nobody hears more.
    factors = (bases @ answers.factors)[:, 0]
    aims = np.vecmat(h[:, 0], factors).conj()
    aims /= np.maximum(np.linalg.norm(aims, axis=1, keepdims=True), 1e-100)
    beams = part.project(np.matvec(factors, aims)[..., None])
    return Relaxed(bounds, np.ones(len(boxes), int), beams[:, None], part.value(beams))


def _at_the_ends(boxes: Boxes, terms: Terms, mu: RealArray, nu: RealArray) -> RealArray:
    """(boxes,), from multipliers (boxes, M) and (boxes, 1)."""
    t_low, t_top = boxes.low[:, 1], boxes.high[:, 1]
    beta_low, beta_top = terms.sinrs_for(t_low), terms.sinrs_for(t_top)
    gamma_low, rise = nu + np.vecmat(mu, beta_low), np.vecmat(mu, beta_top - beta_low)
    gamma_top = gamma_low + rise
    e_low = 1 + gamma_low + np.maximum(mu.sum(axis=1, keepdims=True) - 1 - nu, 0)
    u_top = np.log1p(gamma_top)
    u_low = np.maximum(u_top - (e_low + rise) / (1 + gamma_top) * np.log1p(rise / e_low), 0)
    low, top = (np.maximum(terms.own(u), 0) - t for u, t in ((u_low, t_low), (u_top, t_top)))
    return np.maximum(low, top)[:, 0]


def _programs(h: ComplexArray, g: ComplexArray, bases: ComplexArray) -> tuple[Programs, RealArray]:
    """For links g that may each hear a power of 1; and the SINR (boxes, 1) that `x = 1` means.

    The rows are the user's, the eavesdroppers', the power and the trace.
    """
    count, links, antennas = g.shape
    plain = np.concatenate([h, g, np.tile(np.eye(antennas), (count, 1, 1))], axis=1)
    vectors = (plain[:, None] @ bases.conj()).swapaxes(2, 3)
    most_trace = 2 + links  # the power and each share are at most 1; 1 more is for rounding
    unit = most_trace * squared_modulus(vectors[..., 0]).sum(axis=2) + 1e-100
    vectors[..., 0] /= np.sqrt(unit)[..., None]

    weights = np.zeros((links + 3, 1 + links + antennas))
    weights[: 1 + links, : 1 + links] = np.diag([-1, *[1] * links])
    weights[-2, 1 + links :] = weights[-1, 1:] = 1
    loads, limits = np.eye(links + 3, 1), np.array([0.0, *[1] * (links + 1), most_trace])
    same = (weights[None], loads, limits, np.ones(1), np.zeros(()))
    return Programs(vectors, *(np.repeat(each[None], count, axis=0) for each in same)), unit
