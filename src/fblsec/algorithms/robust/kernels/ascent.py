"""The kernels of `robust`: the terms of given precoders, and a quasi-Newton ascent of one.

The ascent has no constraints. Its variables are a vector y_l for each stream and one number s:

```
x_l = origin_l + T_l y_l,    F = X / sqrt(load(X) cosh(s))
```

The load is the fraction of the power limit that X uses, so `1 / cosh(s)` is the fraction that F
uses. The matrices T_l are the preconditioner. A point is all y_l and then s, as one complex vector.
"""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fblsec.algorithms.kernels import lanes, vector_math
from fblsec.algorithms.robust.kernels.links import (
    LinkWorkspace,
    SampledLinks,
    add_beam_gradient,
    compute_sample_terms,
    new_link_workspace,
)
from fblsec.algorithms.robust.kernels.objective import (
    SampleObjective,
    mean_objective,
    promised_objective,
)
from fblsec.support.arrays import ComplexArray, RealArray
from fblsec.support.compilation import kernel, subroutine

_MEMORY = 12  # the number of earlier steps that L-BFGS remembers
_FIRST_STEP_LENGTH = 0.3
_MAX_STEP_LENGTH = 3.0
_BACKTRACKING_FACTOR = 0.3
_MAX_BACKTRACKS = 12
_SUFFICIENT_GAIN = 1e-4  # Armijo's constant
# An ascent has converged when this many steps in a row each gain less than the tolerance.
_SMALL_STEPS = 3


class Precoder(NamedTuple):
    """How a point gives a precoder, and the arrays that hold the result.

    Attributes:
        origin: (streams, N), X at y = 0.
        transforms: (streams, N, N), the matrices T_l.
        antenna_sharpness: under a per-antenna limit, the load is N times the p-norm of the
            antennas' powers, with this p. It is 0 under a total limit.
        beams: (streams, N), receives the columns of F as rows.
        d_beams: (streams, N), scratch space.
        load_slopes: (N,), scratch space for the derivatives of the load in the antennas' powers.
    """

    origin: ComplexArray
    transforms: ComplexArray
    antenna_sharpness: float
    beams: ComplexArray
    d_beams: ComplexArray
    load_slopes: RealArray


class _Function(NamedTuple):
    """Everything that is needed to evaluate the objective at a point."""

    precoder: Precoder
    objective: SampleObjective
    users: SampledLinks
    eavesdroppers: SampledLinks
    user_work: LinkWorkspace
    eavesdropper_work: LinkWorkspace


def _kernel_with_simd(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel whose cache also depends on the two SIMD modules of the other folder."""
    sources = b"".join(Path(str(module.__file__)).read_bytes() for module in (lanes, vector_math))
    function.__qualname__ += f"_{hashlib.sha256(sources).hexdigest()[:8]}"
    return kernel(function)


@subroutine
def _set_beams(precoder: Precoder, point: ComplexArray) -> float:
    """Set `beams` and `load_slopes` at a point, and return the factor from X to F."""
    beams = precoder.beams
    streams, antennas = beams.shape
    powers = precoder.load_slopes
    load = 0.0
    largest = 0.0
    for n in range(antennas):
        powers[n] = 0.0
        for stream in range(streams):
            entry = precoder.origin[stream, n]
            for i in range(antennas):
                entry += precoder.transforms[stream, n, i] * point[stream * antennas + i]
            beams[stream, n] = entry
            powers[n] += entry.real * entry.real + entry.imag * entry.imag
        load += powers[n]
        largest = max(largest, powers[n])

    p = precoder.antenna_sharpness
    norm = 1.0
    if p:
        total = 0.0
        for n in range(antennas):
            total += (powers[n] / largest) ** p
        norm = largest * total ** (1 / p)
        load = antennas * norm
    for n in range(antennas):
        precoder.load_slopes[n] = antennas * (powers[n] / norm) ** (p - 1) if p else 1.0

    scale = 1 / math.sqrt(load * math.cosh(point[-1].real))
    for entry_index in range(beams.size):
        beams.flat[entry_index] *= scale
    return scale


@subroutine
def _evaluate(
    function: _Function, point: ComplexArray, least_value: float, gradient: ComplexArray
) -> float:
    """Return the objective at a point. If it is at least `least_value`, set the gradient too.

    The gradient's real and imaginary parts are the derivatives in those of the point.
    """
    precoder = function.precoder
    beams = precoder.beams
    scale = _set_beams(precoder, point)
    compute_sample_terms(function.users, function.user_work, beams)
    compute_sample_terms(function.eavesdroppers, function.eavesdropper_work, beams)
    if function.objective.has_target:
        value = promised_objective(
            function.objective, function.user_work, function.eavesdropper_work
        )
    else:
        value = mean_objective(function.objective, function.user_work, function.eavesdropper_work)
    if not value >= least_value:
        return value

    d_beams = precoder.d_beams
    for entry in range(d_beams.size):
        d_beams.flat[entry] = 0j
    add_beam_gradient(function.users, function.user_work, d_beams)
    add_beam_gradient(function.eavesdroppers, function.eavesdropper_work, d_beams)
    d_log_power = 0.0
    for entry in range(d_beams.size):
        d_log_power += (d_beams.flat[entry].conjugate() * beams.flat[entry]).real

    streams, antennas = beams.shape
    s = point[-1].real
    d_load = d_log_power * math.cosh(s)
    for stream in range(streams):
        for n in range(antennas):
            d_beams[stream, n] -= d_load * precoder.load_slopes[n] * beams[stream, n]
        for i in range(antennas):
            total = 0j
            for n in range(antennas):
                total += precoder.transforms[stream, n, i].conjugate() * d_beams[stream, n]
            gradient[stream * antennas + i] = 2 * scale * total
    gradient[-1] = -d_log_power * math.tanh(s)
    return value


@subroutine
def _dot(x: ComplexArray, y: ComplexArray) -> float:
    """Return `Re(x^H y)`."""
    total = 0.0
    for i in range(len(x)):
        total += x[i].real * y[i].real + x[i].imag * y[i].imag
    return total


@subroutine
def _set_sum(target: ComplexArray, a: float, x: ComplexArray, b: float, y: ComplexArray) -> None:
    """Set `target = a x + b y`. The target may be x or y."""
    for i in range(len(target)):
        target[i] = complex(a * x[i].real + b * y[i].real, a * x[i].imag + b * y[i].imag)


@subroutine
def _set_direction(
    direction: ComplexArray,
    gradient: ComplexArray,
    history: ComplexArray,
    stored: int,
    scale: float,
    scratch: RealArray,
) -> None:
    """Set the direction of L-BFGS, by its two-loop recursion.

    Args:
        history: (memory, 2, size), a ring of steps, each with the decrease of the gradient in it.
        stored: the number of steps that have been put into the ring.
        scale: the first estimate of the inverse curvature.
        scratch: (2, memory).
    """
    _set_sum(direction, 1.0, gradient, 0.0, gradient)
    oldest = max(stored - _MEMORY, 0)
    for index in range(stored - 1, oldest - 1, -1):
        slot = index % _MEMORY
        step, change = history[slot, 0], history[slot, 1]
        scratch[0, slot] = _dot(step, change)
        scratch[1, slot] = _dot(step, direction) / scratch[0, slot]
        _set_sum(direction, 1.0, direction, -scratch[1, slot], change)
    _set_sum(direction, scale, direction, 0.0, direction)
    for index in range(oldest, stored):
        slot = index % _MEMORY
        step, change = history[slot, 0], history[slot, 1]
        correction = scratch[1, slot] - _dot(change, direction) / scratch[0, slot]
        _set_sum(direction, 1.0, direction, correction, step)


@_kernel_with_simd
def run_ascent(
    precoder: Precoder,
    objective: SampleObjective,
    users: SampledLinks,
    eavesdroppers: SampledLinks,
    tolerance: float,
    max_steps: int,
    point: ComplexArray,
    gradient: ComplexArray,
) -> tuple[float, int, bool]:
    """Maximise the objective by L-BFGS with backtracking, from `point` (streams N + 1,).

    The final values are left in `point`, `gradient` and `precoder.beams`.

    Returns:
        The objective, the number of steps, and whether the ascent ended before `max_steps`.
    """
    streams = len(precoder.beams)
    function = _Function(
        precoder,
        objective,
        users,
        eavesdroppers,
        new_link_workspace(users, streams),
        new_link_workspace(eavesdroppers, streams),
    )
    vectors = np.zeros((_MEMORY + 2, 2, len(point)), np.complex128)
    history = vectors[:_MEMORY]
    trial, trial_gradient = vectors[_MEMORY, 0], vectors[_MEMORY, 1]
    direction, change = vectors[_MEMORY + 1, 0], vectors[_MEMORY + 1, 1]
    scratch = np.zeros((2, _MEMORY))

    value = _evaluate(function, point, -math.inf, gradient)
    scale = _FIRST_STEP_LENGTH / math.sqrt(_dot(gradient, gradient))
    stored = np.intp(0)
    steps = 0
    small_steps = 0
    while steps < max_steps and small_steps < _SMALL_STEPS:
        _set_direction(direction, gradient, history, stored, scale, scratch)
        slope = _dot(gradient, direction)
        length = min(1.0, _MAX_STEP_LENGTH / math.sqrt(_dot(direction, direction)))
        gain = 0.0
        for _ in range(_MAX_BACKTRACKS if slope > 0 else 0):
            _set_sum(trial, 1.0, point, length, direction)
            least_value = value + _SUFFICIENT_GAIN * length * slope
            trial_value = _evaluate(function, trial, least_value, trial_gradient)
            if trial_value >= least_value:
                gain = trial_value - value
                break
            length *= _BACKTRACKING_FACTOR
        if not gain > 0:  # no step gains, so this is a maximum as far as rounding can tell
            small_steps = _SMALL_STEPS
            break

        _set_sum(change, 1.0, gradient, -1.0, trial_gradient)
        curvature = length * _dot(direction, change)
        if curvature > 0:
            _set_sum(history[stored % _MEMORY, 0], length, direction, 0.0, direction)
            _set_sum(history[stored % _MEMORY, 1], 1.0, change, 0.0, change)
            stored += 1
            scale = curvature / _dot(change, change)
        else:  # the objective is not concave here, so longer steps are tried
            scale /= _BACKTRACKING_FACTOR
        _set_sum(point, 1.0, trial, 0.0, trial)
        _set_sum(gradient, 1.0, trial_gradient, 0.0, trial_gradient)
        value += gain
        steps += 1
        small_steps = small_steps + 1 if gain < tolerance else 0
    _set_beams(precoder, point)
    return value, steps, small_steps == _SMALL_STEPS


@_kernel_with_simd
def fill_terms(links: SampledLinks, beams: ComplexArray, terms: RealArray) -> None:
    """Set `terms` (count, K, samples) for the precoders `beams` (count, streams, N)."""
    work = new_link_workspace(links, beams.shape[1])
    for index in range(len(beams)):
        compute_sample_terms(links, work, beams[index])
        target = terms[index]
        for entry in range(target.size):
            target.flat[entry] = work.terms.flat[entry]
