"""The semidefinite program that bounds the rate over a box, for two users.

`W_s` stands for `f_s f_s^H`, so link a hears stream s with the power `p_s = a^H W_s a`. With l the
other stream, every precoder in the box satisfies, for each served user k,

```
at the user:           p_k >= gamma + gamma_low p_l      gamma = exp(u) - 1, its SINR
at each eavesdropper:  p_k <= beta(t) + beta_high p_l    beta(t), the SINR that its term t allows
```

`beta` is convex, so it lies under its chord. So does `phi(u)`, and u lies under its tangents in
`gamma`. All of these become exact as the box shrinks. Only the rank of `W_s` stays relaxed.
"""

import numpy as np

from fblsec.algorithms.optimal.boxes import Boxes, Relaxed, Terms
from fblsec.algorithms.optimal.interior_point import solve
from fblsec.algorithms.optimal.semidefinite import Programs, admissible, whitening
from fblsec.model.problem import Problem
from fblsec.support.arrays import ComplexArray, RealArray, squared_modulus

_TANGENTS = 7
_PRECISION = 0.02  # of a bound, as a share of its distance from the target


def relax(problem: Problem, boxes: Boxes, targets: RealArray) -> Relaxed:
    """Bound each box. No effort goes into bringing a bound further down than its target."""
    count, users = boxes.served.shape
    terms = Terms(problem, boxes.owners)
    links = np.concatenate([problem.users, problem.wiretaps[:, :, 0]], axis=1)[boxes.owners]
    programs, bases = _programs(links, boxes, terms)
    answers = solve(programs, targets, _PRECISION)

    factors = bases @ answers.factors
    power = squared_modulus(factors).sum(axis=(1, 2, 3), keepdims=True)
    factors /= np.sqrt(np.maximum(power, 1))
    powers = squared_modulus(links.conj()[:, None] @ factors).sum(axis=3).swapaxes(1, 2)
    nats = np.log1p(powers / (1 + powers @ (1 - np.eye(users))))
    own = terms.own(np.diagonal(nats, axis1=1, axis2=2))
    leaked = terms.leaked(nats[:, users:]).max(axis=1, initial=0.0)

    gained = (programs.gains * answers.scalars).reshape(count, users, -1)
    least_own, least_leaked = terms.own(boxes.low[:, 0]), boxes.low[:, 1]
    excess = [
        least_own + gained[..., :-1].sum(axis=2) - own,
        leaked - least_leaked + gained[..., -1],
    ]
    # The width decides where nothing is overstated, and limits the harm of a poor solution.
    widths = boxes.high - boxes.low
    cuts = np.clip(np.stack(excess, axis=1), 1e-6 * widths, 2 * widths).reshape(count, -1)
    values = np.maximum(own - leaked, 0).sum(axis=1)
    return Relaxed(
        programs.bounds(admissible(answers.multipliers)), cuts.argmax(axis=1), factors, values
    )


def _programs(links: ComplexArray, boxes: Boxes, terms: Terms) -> tuple[Programs, ComplexArray]:
    """The programs, in matrices X with `W_s = T_s X_s T_s^H`, and the `T_s`.

    Their vectors are the links, then the antennas. Each user has a row of its own and one for each
    eavesdropper; then come the power and the trace. Its scalars are the pieces of `gamma` along
    the tangents, then t, each as a share of its range.
    """
    (count, heard, antennas), users = links.shape, boxes.served.shape[1]
    (u_low, t_low), (u_high, t_high) = boxes.low.swapaxes(0, 1), boxes.high.swapaxes(0, 1)
    gamma_low = np.expm1(u_low)
    beta_low, beta_high = terms.sinrs_for(t_low), terms.sinrs_for(t_high)
    lengths, shares = _tangents(u_low, u_high)

    weights = np.zeros((count, users, users, 1 + heard - users, heard + antennas))
    loads = np.zeros((count, users, 1 + heard - users, users, _TANGENTS + 1))
    listeners = np.arange(users, heard)
    for k in range(users):
        for stream in range(users):
            own, rows = stream == k, weights[:, stream, k]
            rows[:, 0, k] = -1 if own else gamma_low[:, k]
            rows[:, 1 + listeners - users, listeners] = 1 if own else -beta_high[..., k]
        loads[:, k, 0, k, :-1] = lengths[:, k]
        loads[:, k, 1:, k, -1] = (beta_low - beta_high)[..., k]
    limits = np.concatenate([-gamma_low[..., None], beta_low.swapaxes(1, 2)], axis=2)
    weights *= boxes.served[:, None, :, None, None]
    limits[~boxes.served] = 1  # a user who is not served has rows that read 0 <= 1

    caps = _caps(squared_modulus(links).sum(axis=2), boxes, gamma_low, beta_high)
    bases = whitening(links, caps)
    plain = np.concatenate([links, np.tile(np.eye(antennas), (count, 1, 1))], axis=1)
    vectors = (plain[:, None] @ bases.conj()).swapaxes(2, 3)

    power = np.concatenate([0 * caps, np.ones((count, users, antennas))], axis=2)
    trace = np.concatenate([1 / caps, power[..., heard:]], axis=2)
    weights = weights.reshape(count, users, -1, heard + antennas)
    weights = np.concatenate([weights, power[:, :, None], trace[:, :, None]], axis=2)
    loads = np.pad(loads.reshape(count, -1, users * (_TANGENTS + 1)), ((0, 0), (0, 2), (0, 0)))
    most_trace = 2 + users * heard  # the power and each share are at most 1; 1 more is for rounding
    limits = np.hstack([limits.reshape(count, -1), np.tile([1, most_trace], (count, 1))])

    sizes = np.matvec(abs(weights), squared_modulus(vectors).sum(axis=2)).sum(axis=1)
    sizes += abs(loads).sum(axis=2) + abs(limits)
    sizes[:, -2:] = 1
    sizes[sizes == 0] = 1
    least, most = terms.own(u_low), terms.own(u_high)
    gains = np.dstack([(most - least)[..., None] * shares, t_low - t_high]).reshape(count, -1)
    weights, loads = weights / sizes[:, None, :, None], loads / sizes[..., None]
    offset = (least - t_low).sum(axis=1)
    return Programs(vectors, weights, loads, limits / sizes, gains, offset), bases


def _tangents(low: RealArray, high: RealArray) -> tuple[RealArray, RealArray]:
    """The envelope of tangents to `ln(1 + gamma)` at evenly spaced u, from `low` to `high`.

    Returns each piece's length in `gamma`, and its share of the rise in u.
    """
    step = ((high - low) / (_TANGENTS - 1))[..., None]
    safe = np.maximum(step, 1e-6)
    first = 1 / -np.expm1(-safe) - 1 / safe
    spans = np.concatenate([first, np.ones((*low.shape, _TANGENTS - 2)), 1 - first], axis=-1)
    slopes = np.exp(low[..., None] + step * np.arange(_TANGENTS))
    return step * spans * slopes, spans / (_TANGENTS - 1)


def _caps(norms: RealArray, boxes: Boxes, gamma_low: RealArray, beta_high: RealArray) -> RealArray:
    """(boxes, K, links): a positive bound on the power of each stream at each link, in the box."""
    users = boxes.served.shape[1]
    caps = np.repeat(norms[:, None], users, axis=1)
    for k in range(users):
        beta, other = beta_high[..., k], 1 - k
        caps[:, other, k] /= np.maximum(gamma_low[:, k], 1)
        # Each stream is heard at most beta times as well as the other, which may close a loop.
        loop = np.where(boxes.served[:, other, None], beta * beta_high[..., other], 1)
        mutual = np.where(loop < 0.99, (beta + loop) / (1 - np.minimum(loop, 0.99)), np.inf)
        most = np.minimum(beta * (1 + norms[:, users:]), mutual)
        most = np.where(boxes.served[:, k, None], most, np.inf)
        caps[:, k, users:] = np.minimum(caps[:, k, users:], most)
    return np.maximum(caps, 1e-20 * norms[:, None] + 1e-100)
