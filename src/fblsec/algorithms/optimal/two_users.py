"""The upper bound for two users: a semidefinite program for each box.

A matrix `W_s` replaces `f_s f_s^H`, so link a receives stream s with the power `p_s = a^H W_s a`.
Let k be a served user and l the other stream. Every precoder in the box satisfies

```
at the user:           p_k >= gamma + gamma_low p_l      gamma = exp(u) - 1, its SINR
at each eavesdropper:  p_k <= beta(t) + beta_high p_l    beta(t), the SINR at which its term is t
```

Both `beta(t)` and `phi(u)` are convex, so they lie below their chords. As a function of `gamma`, u
lies below its tangents. All these bounds become exact as the box shrinks. Only the rank of `W_s`
stays relaxed.
"""

import numpy as np

from fblsec.algorithms.optimal.boxes import Boxes, RateTerms, Relaxation, T, U
from fblsec.algorithms.optimal.interior_point import solve
from fblsec.algorithms.optimal.semidefinite import (
    SemidefinitePrograms,
    constraint_vectors,
    sanitise_multipliers,
    whitening_bases,
)
from fblsec.model.problem import Problem
from fblsec.support.arrays import ComplexArray, IntArray, RealArray, squared_modulus

_TANGENTS = 7
_SCALARS_PER_USER = _TANGENTS + 1  # one for each tangent, and one for t
_PRECISION = 0.02  # of a bound, as a fraction of its distance from the target
_MAX_LOOP_GAIN = 0.99  # see `_max_received_powers`


def relax(problem: Problem, boxes: Boxes, targets: RealArray) -> Relaxation:
    """Bound each box. The solver stops early once a bound is below its target (boxes,)."""
    count, users = boxes.served.shape
    terms = RateTerms(problem, boxes.draws)
    links = np.concatenate([problem.users, problem.wiretaps[:, :, 0]], axis=1)[boxes.draws]
    programs, bases = _build_programs(links, boxes, terms)
    result = solve(programs, targets, _PRECISION)

    factors = bases @ result.factors
    transmit_power = squared_modulus(factors).sum(axis=(1, 2, 3), keepdims=True)
    factors /= np.sqrt(np.maximum(transmit_power, 1))
    phi, t = _actual_terms(links, factors, terms)

    objective_parts = (programs.gains * result.scalars).reshape(count, users, _SCALARS_PER_USER)
    return Relaxation(
        bounds=programs.upper_bounds(sanitise_multipliers(result.multipliers)),
        next_split=_choose_split(boxes, terms, objective_parts, phi, t),
        factors=factors,
        rates=np.maximum(phi - t, 0).sum(axis=1),
    )


def _actual_terms(
    links: ComplexArray, factors: ComplexArray, terms: RateTerms
) -> tuple[RealArray, RealArray]:
    """Return `phi(u)` and t, each (boxes, K), that the matrices `W_s = factors factors^H` give."""
    users = factors.shape[1]
    powers = squared_modulus(links.conj()[:, None] @ factors).sum(axis=3).swapaxes(1, 2)
    interference = powers @ (1 - np.eye(users))
    nats = np.log1p(powers / (1 + interference))  # (boxes, links, K)
    phi = terms.user_term(np.diagonal(nats, axis1=1, axis2=2))
    t = terms.eavesdropper_terms(nats[:, users:]).max(axis=1, initial=0.0)
    return phi, t


def _choose_split(
    boxes: Boxes, terms: RateTerms, objective_parts: RealArray, phi: RealArray, t: RealArray
) -> IntArray:
    """Return, for each box, the interval in which the program overestimates the rate the most.

    Args:
        boxes: the boxes that were bounded.
        terms: their rate terms.
        objective_parts: (boxes, K, scalars of a user), what each scalar adds to the objective.
        phi: (boxes, K), the users' actual terms at the program's solution.
        t: (boxes, K), the actual eavesdropper terms there.
    """
    phi_error = terms.user_term(boxes.low[:, U]) + objective_parts[..., :-1].sum(axis=2) - phi
    t_error = t - boxes.low[:, T] + objective_parts[..., -1]
    errors = np.stack([phi_error, t_error], axis=1)
    # The width decides where nothing is overestimated, and limits the harm of a poor solution.
    widths = boxes.high - boxes.low
    priorities = np.clip(errors, 1e-6 * widths, 2 * widths)
    return priorities.reshape(len(boxes), -1).argmax(axis=1)


def _build_programs(
    links: ComplexArray, boxes: Boxes, terms: RateTerms
) -> tuple[SemidefinitePrograms, ComplexArray]:
    """Return the programs, in matrices X with `W_s = T_s X_s T_s^H`, and the bases `T_s`.

    `links` is (boxes, K + M, N), with the users first. The rows of a program are those of
    `_sinr_constraints`, then the power constraint and the trace constraint. Each user's scalars are
    the pieces of `gamma` along the tangents, then t, each as a fraction of its range.
    """
    count, link_count, antennas = links.shape
    users = boxes.served.shape[1]
    u_low, u_high = boxes.low[:, U], boxes.high[:, U]
    t_low, t_high = boxes.low[:, T], boxes.high[:, T]
    gamma_low = np.expm1(u_low)
    beta_low = terms.eavesdropper_sinrs_at(t_low)
    beta_high = terms.eavesdropper_sinrs_at(t_high)
    piece_lengths, piece_fractions = _tangent_pieces(u_low, u_high)

    link_gains = squared_modulus(links).sum(axis=2)
    max_powers = _max_received_powers(link_gains, boxes, gamma_low, beta_high)
    bases = whitening_bases(links, max_powers)
    vectors = constraint_vectors(links, bases)

    vector_weights, scalar_weights, limits = _sinr_constraints(
        boxes, antennas, gamma_low, piece_lengths, beta_low, beta_high
    )
    antenna_weights = np.ones((count, users, antennas))
    power_row = np.concatenate([0 * max_powers, antenna_weights], axis=2)
    trace_row = np.concatenate([1 / max_powers, antenna_weights], axis=2)
    vector_weights = np.concatenate(
        [vector_weights, power_row[:, :, None], trace_row[:, :, None]], axis=2
    )
    scalar_weights = np.pad(scalar_weights, ((0, 0), (0, 2), (0, 0)))
    # The transmit power is at most 1, and so is each received power as a fraction of its maximum.
    # Another 1 allows for rounding.
    max_trace = 2 + users * link_count
    limits = np.hstack([limits, np.tile([1, max_trace], (count, 1))])

    phi_low, phi_high = terms.user_term(u_low), terms.user_term(u_high)
    piece_gains = (phi_high - phi_low)[..., None] * piece_fractions
    gains = np.dstack([piece_gains, t_low - t_high]).reshape(count, -1)
    offset = (phi_low - t_low).sum(axis=1)
    programs = SemidefinitePrograms(vectors, vector_weights, scalar_weights, limits, gains, offset)
    return _normalise_rows(programs), bases


def _sinr_constraints(
    boxes: Boxes,
    antennas: int,
    gamma_low: RealArray,
    piece_lengths: RealArray,
    beta_low: RealArray,
    beta_high: RealArray,
) -> tuple[RealArray, RealArray, RealArray]:
    """Return C, B and b of `SemidefinitePrograms` for the two inequalities of this module.

    For each user's stream there is one row for the user, then one for each eavesdropper.

    Args:
        boxes: the boxes to bound.
        antennas: N.
        gamma_low: (boxes, K), the users' lowest SINRs in the box.
        piece_lengths: (boxes, K, tangents), from `_tangent_pieces`.
        beta_low: (boxes, M, K), `beta` at the lower end of t.
        beta_high: (boxes, M, K), `beta` at the upper end of t.
    """
    count, eavesdroppers, users = beta_low.shape
    vector_count = users + eavesdroppers + antennas
    m = np.arange(eavesdroppers)
    # The axes are: box, stream, user, row of that user, vector.
    vector_weights = np.zeros((count, users, users, 1 + eavesdroppers, vector_count))
    # The axes are: box, user, row of that user, user, scalar of that user.
    scalar_weights = np.zeros((count, users, 1 + eavesdroppers, users, _SCALARS_PER_USER))
    for k in range(users):
        for stream in range(users):
            rows = vector_weights[:, stream, k]
            if stream == k:
                rows[:, 0, k] = -1
                rows[:, 1 + m, users + m] = 1
            else:
                rows[:, 0, k] = gamma_low[:, k]
                rows[:, 1 + m, users + m] = -beta_high[..., k]
        scalar_weights[:, k, 0, k, :-1] = piece_lengths[:, k]
        scalar_weights[:, k, 1:, k, -1] = (beta_low - beta_high)[..., k]
    limits = np.concatenate([-gamma_low[..., None], beta_low.swapaxes(1, 2)], axis=2)

    # The rows of a user who is not served read 0 <= 1.
    vector_weights *= boxes.served[:, None, :, None, None]
    limits[~boxes.served] = 1
    return (
        vector_weights.reshape(count, users, -1, vector_count),
        scalar_weights.reshape(count, -1, users * _SCALARS_PER_USER),
        limits.reshape(count, -1),
    )


def _normalise_rows(programs: SemidefinitePrograms) -> SemidefinitePrograms:
    """Divide each row by the size of its terms, except the power and trace constraints."""
    squared_norms = squared_modulus(programs.vectors).sum(axis=2)
    sizes = np.matvec(abs(programs.vector_weights), squared_norms).sum(axis=1)
    sizes += abs(programs.scalar_weights).sum(axis=2) + abs(programs.limits)
    sizes[:, -2:] = 1
    sizes[sizes == 0] = 1
    return SemidefinitePrograms(
        programs.vectors,
        programs.vector_weights / sizes[:, None, :, None],
        programs.scalar_weights / sizes[..., None],
        programs.limits / sizes,
        programs.gains,
        programs.offset,
    )


def _tangent_pieces(u_low: RealArray, u_high: RealArray) -> tuple[RealArray, RealArray]:
    """Return the linear pieces of an upper bound on `u = ln(1 + gamma)` over an interval.

    The bound is the minimum of the tangents at evenly spaced u from `u_low` to `u_high` (boxes, K).

    Returns:
        Each piece's length in `gamma`, and its fraction of the rise in u. Both are
        (boxes, K, tangents).
    """
    spacing = ((u_high - u_low) / (_TANGENTS - 1))[..., None]
    safe_spacing = np.maximum(spacing, 1e-6)
    # Each piece's rise in u, in units of the spacing. The first and the last add up to 1.
    first_rise = 1 / -np.expm1(-safe_spacing) - 1 / safe_spacing
    inner_rises = np.ones((*u_low.shape, _TANGENTS - 2))
    rises = np.concatenate([first_rise, inner_rises, 1 - first_rise], axis=-1)
    gamma_per_u = np.exp(u_low[..., None] + spacing * np.arange(_TANGENTS))
    return spacing * rises * gamma_per_u, rises / (_TANGENTS - 1)


def _max_received_powers(
    link_gains: RealArray, boxes: Boxes, gamma_low: RealArray, beta_high: RealArray
) -> RealArray:
    """Return a positive bound on each stream's power at each link in the box, (boxes, K, links).

    Args:
        link_gains: (boxes, links), the squared norm of each channel.
        boxes: the boxes to bound.
        gamma_low: (boxes, K), the users' lowest SINRs in the box.
        beta_high: (boxes, M, K), the eavesdroppers' highest SINRs in the box.
    """
    users = boxes.served.shape[1]
    max_powers = np.repeat(link_gains[:, None], users, axis=1)
    for k in range(users):
        other = 1 - k
        # User k reaches its SINR only if the other stream interferes little.
        max_powers[:, other, k] /= np.maximum(gamma_low[:, k], 1)

        # An eavesdropper has `p_k <= beta_k (1 + p_other)`. If the other user is served, the same
        # holds with the streams swapped. With a loop gain below 1, the two together bound p_k.
        beta = beta_high[..., k]
        loop_gain = np.where(boxes.served[:, other, None], beta * beta_high[..., other], 1)
        loop_bound = (beta + loop_gain) / (1 - np.minimum(loop_gain, _MAX_LOOP_GAIN))
        loop_bound = np.where(loop_gain < _MAX_LOOP_GAIN, loop_bound, np.inf)
        bound = np.minimum(beta * (1 + link_gains[:, users:]), loop_bound)
        bound = np.where(boxes.served[:, k, None], bound, np.inf)
        max_powers[:, k, users:] = np.minimum(max_powers[:, k, users:], bound)
    return np.maximum(max_powers, 1e-20 * link_gains[:, None] + 1e-100)
