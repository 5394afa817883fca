"""From a precoder to the rate terms of every sample of some links, and back to its gradient."""

from typing import NamedTuple

import numpy as np

from fblsec.algorithms.kernels.lanes import (
    LANES,
    SimdArray,
    add_product,
    as_scalars,
    complex_zeros,
    conj,
    make_complex,
    splat,
)
from fblsec.algorithms.robust.kernels.receivers import (
    Batch,
    Receivers,
    compute_mmse_gradient,
    compute_mmse_sinrs,
    compute_single_antenna_gradient,
    compute_single_antenna_sinrs,
    compute_terms,
    new_batch,
)
from fblsec.support.arrays import ComplexArray, IntArray, RealArray
from fblsec.support.compilation import allocator, subroutine


class SampledLinks(NamedTuple):
    """Samples `h_j^H = sum_r z_jr rows[j, r]` of the users' links or of the eavesdroppers'.

    Attributes:
        rows: (J, R, N), the conjugates of each link's mean and of the factors of its uncertainty.
        ranks: (J,), how many leading rows of each link are not negligible.
        fading: (batches, J R 2, LANES), the real and imaginary parts of z, which is 1 for a mean.
            Exact links have a single batch.
        receivers: how these links receive.
    """

    rows: ComplexArray
    ranks: IntArray
    fading: RealArray
    receivers: Receivers


class LinkWorkspace(NamedTuple):
    """The arrays in which the terms of some links and their gradient are computed.

    The number of streams is rounded up to an even one, by a stream that is always 0.

    Attributes:
        row_gains: (J, R, streams), the products of the rows and the precoder.
        d_row_gains: (J, R, streams), their derivatives, with a partial sum in each lane.
        fading: (J, R), the z of the current batch.
        batch: its other values.
        terms: (K, samples).
        d_terms: (K, samples).
    """

    row_gains: ComplexArray
    d_row_gains: SimdArray
    fading: SimdArray
    batch: Batch
    terms: RealArray
    d_terms: RealArray


@allocator
def new_link_workspace(links: SampledLinks, streams: int) -> LinkWorkspace:
    """Return a workspace in which all values are 0."""
    link_count, row_count, _ = links.rows.shape
    even_streams = streams + streams % 2
    term_shape = (links.receivers.listens.shape[1], len(links.fading) * LANES)
    return LinkWorkspace(
        np.zeros((link_count, row_count, even_streams), np.complex128),
        complex_zeros((link_count, row_count, even_streams)),
        complex_zeros((link_count, row_count)),
        new_batch(links.receivers, even_streams),
        np.zeros(term_shape),
        np.zeros(term_shape),
    )


@subroutine
def _evaluate_batch(links: SampledLinks, work: LinkWorkspace) -> None:
    """Compute the gains, SINRs and terms of the batch whose fading is in the workspace."""
    gains = work.batch.gains
    for j in range(len(gains)):
        # Two streams at a time give the processor two independent sums to work on.
        for stream in range(0, gains.shape[1], 2):
            first = second = make_complex(splat(0.0), splat(0.0))
            for r in range(links.ranks[j]):
                z = work.fading[j, r]
                a, b = work.row_gains[j, r, stream], work.row_gains[j, r, stream + 1]
                first = add_product(first, z, make_complex(splat(a.real), splat(a.imag)))
                second = add_product(second, z, make_complex(splat(b.real), splat(b.imag)))
            gains[j, stream] = first
            gains[j, stream + 1] = second
    if links.receivers.size == 1:
        compute_single_antenna_sinrs(links.receivers, work.batch)
    else:
        compute_mmse_sinrs(links.receivers, work.batch)
    compute_terms(links.receivers, work.batch)


@subroutine
def compute_sample_terms(links: SampledLinks, work: LinkWorkspace, beams: ComplexArray) -> None:
    """Set `work.terms` for the precoder whose columns are the rows of `beams` (streams, N)."""
    streams, antennas = beams.shape
    for j in range(len(links.rows)):
        for r in range(links.ranks[j]):
            for stream in range(streams):
                gain = 0j
                for n in range(antennas):
                    gain += links.rows[j, r, n] * beams[stream, n]
                work.row_gains[j, r, stream] = gain

    fading = as_scalars(work.fading)
    terms = as_scalars(work.batch.terms)
    for index in range(len(links.fading)):
        source = links.fading[index]
        for entry in range(source.size):
            fading.flat[entry] = source.flat[entry]
        _evaluate_batch(links, work)
        for k in range(len(terms)):
            for lane in range(LANES):
                work.terms[k, index * LANES + lane] = terms[k, lane]


@subroutine
def _accumulate_batch_gradient(links: SampledLinks, work: LinkWorkspace) -> None:
    """Add to `d_row_gains` for the batch in the workspace, and reset its `d_terms` to 0."""
    batch = work.batch
    _evaluate_batch(links, work)
    if links.receivers.size == 1:
        compute_single_antenna_gradient(links.receivers, batch)
    else:
        compute_mmse_gradient(links.receivers, batch)
    for j in range(len(links.rows)):
        for r in range(links.ranks[j]):
            z = conj(work.fading[j, r])
            sums = work.d_row_gains[j, r]
            for stream in range(len(sums)):
                sums[stream] = add_product(sums[stream], z, batch.d_gains[j, stream])
    for k in range(len(batch.d_terms)):
        batch.d_terms[k] = splat(0.0)


@subroutine
def add_beam_gradient(links: SampledLinks, work: LinkWorkspace, d_beams: ComplexArray) -> None:
    """Add to `d_beams` (streams, N) what `work.d_terms` gives, after `compute_sample_terms`.

    Only the samples near a quantile affect it. Those are gathered into batches and computed again,
    which takes less time and memory than to keep the gains of all samples.
    """
    users, samples = work.d_terms.shape
    fading = as_scalars(work.fading)
    d_terms = as_scalars(work.batch.d_terms)
    lane = 0
    for sample in range(samples):
        has_effect = False
        for k in range(users):
            d_terms[k, lane] = work.d_terms[k, sample]
            has_effect |= d_terms[k, lane] != 0
        if has_effect:
            source = links.fading[sample // LANES]
            source_lane = sample % LANES
            for entry in range(len(fading)):
                fading[entry, lane] = source[entry, source_lane]
            lane += 1
        if lane == LANES or sample == samples - 1:
            _accumulate_batch_gradient(links, work)
            lane = 0

    streams, antennas = d_beams.shape
    for j in range(len(links.rows)):
        for r in range(links.ranks[j]):
            parts = as_scalars(work.d_row_gains[j, r])
            for stream in range(streams):
                d_gain = 0j
                for lane in range(LANES):
                    d_gain += complex(parts[2 * stream, lane], parts[2 * stream + 1, lane])
                work.d_row_gains[j, r, stream] = make_complex(splat(0.0), splat(0.0))
                for n in range(antennas):
                    d_beams[stream, n] += links.rows[j, r, n].conjugate() * d_gain
