"""The two matrix products of each iteration, unrolled so that partial sums stay in registers.

Each sum keeps the order of the simple loop, so a row of zeros changes no bit of the result.
"""

from fblsec.algorithms.kernels.lanes import SimdArray, add_product, conj, make_complex, splat
from fblsec.support.compilation import inline_subroutine

ANTENNAS_PER_TILE = 32  # four rows of this length fit in the first-level cache


@inline_subroutine
def compute_amplitudes(hf: SimdArray, h: SimdArray, f: SimdArray) -> None:
    """Set `hf[row, l] = h_row^H f_l`, for h (rows, N) and f (streams, N).

    It works on two rows and four streams at a time. The sums of the upper row are a, b, c and d,
    and those of the lower row are p, q, r and s.
    """
    zero = make_complex(splat(0.0), splat(0.0))
    unrolled_streams = len(f) - len(f) % 4
    for top in range(0, len(h), 2):
        low = min(top + 1, len(h) - 1)  # an odd last row is computed twice
        for l in range(0, unrolled_streams, 4):
            a = b = c = d = p = q = r = s = zero
            for n in range(h.shape[1]):
                x, y = conj(h[top, n]), conj(h[low, n])
                a, p = add_product(a, x, f[l, n]), add_product(p, y, f[l, n])
                b, q = add_product(b, x, f[l + 1, n]), add_product(q, y, f[l + 1, n])
                c, r = add_product(c, x, f[l + 2, n]), add_product(r, y, f[l + 2, n])
                d, s = add_product(d, x, f[l + 3, n]), add_product(s, y, f[l + 3, n])
            hf[top, l], hf[top, l + 1], hf[top, l + 2], hf[top, l + 3] = a, b, c, d
            hf[low, l], hf[low, l + 1], hf[low, l + 2], hf[low, l + 3] = p, q, r, s
        for l in range(unrolled_streams, len(f)):
            a = p = zero
            for n in range(h.shape[1]):
                a = add_product(a, conj(h[top, n]), f[l, n])
                p = add_product(p, conj(h[low, n]), f[l, n])
            hf[top, l], hf[low, l] = a, p


@inline_subroutine
def add_weighted_rows(total: SimdArray, weights: SimdArray, h: SimdArray) -> None:
    """Add `sum over rows of weights[row, l] h_row` to each row l of `total` (streams, N).

    It works on four rows of h (rows, N) at a time, whose weights are a, b, c and d.
    """
    unrolled_rows = len(h) - len(h) % 4
    for row in range(0, unrolled_rows, 4):
        for start in range(0, h.shape[1], ANTENNAS_PER_TILE):
            for l in range(len(total)):
                a, b = weights[row, l], weights[row + 1, l]
                c, d = weights[row + 2, l], weights[row + 3, l]
                for n in range(start, min(start + ANTENNAS_PER_TILE, h.shape[1])):
                    x = add_product(add_product(total[l, n], a, h[row, n]), b, h[row + 1, n])
                    total[l, n] = add_product(add_product(x, c, h[row + 2, n]), d, h[row + 3, n])
    for row in range(unrolled_rows, len(h)):
        for l in range(len(total)):
            a = weights[row, l]
            for n in range(h.shape[1]):
                total[l, n] = add_product(total[l, n], a, h[row, n])
