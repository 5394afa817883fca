"""The two matrix products of a step, four terms at a time so that they stay in registers.

Each sum keeps the order of the plain loop, so a row of zeros changes no bit.
"""

from fblsec.algorithms.kernels.lanes import Packs, add_product, conj, pair, splat
from fblsec.support.compilation import inner_step


@inner_step
def find_amplitudes(hf: Packs, h: Packs, f: Packs) -> None:
    """`hf[row, l] = h_row^H f_l`."""
    zero, whole = pair(splat(0.0), splat(0.0)), len(f) - len(f) % 4
    for row in range(len(h)):
        for l in range(0, whole, 4):
            a = b = c = d = zero
            for n in range(h.shape[1]):
                x = conj(h[row, n])
                a, b = add_product(a, x, f[l, n]), add_product(b, x, f[l + 1, n])
                c, d = add_product(c, x, f[l + 2, n]), add_product(d, x, f[l + 3, n])
            hf[row, l], hf[row, l + 1], hf[row, l + 2], hf[row, l + 3] = a, b, c, d
        for l in range(whole, len(f)):
            a = zero
            for n in range(h.shape[1]):
                a = add_product(a, conj(h[row, n]), f[l, n])
            hf[row, l] = a


@inner_step
def add_rows(total: Packs, along: Packs, h: Packs) -> None:
    """`total_l += sum over rows of along[row, l] h_row`."""
    whole = len(h) - len(h) % 4
    for row in range(0, whole, 4):
        for l in range(len(total)):
            a, b, c, d = along[row, l], along[row + 1, l], along[row + 2, l], along[row + 3, l]
            for n in range(h.shape[1]):
                x = add_product(add_product(total[l, n], a, h[row, n]), b, h[row + 1, n])
                total[l, n] = add_product(add_product(x, c, h[row + 2, n]), d, h[row + 3, n])
    for row in range(whole, len(h)):
        for l in range(len(total)):
            a = along[row, l]
            for n in range(h.shape[1]):
                total[l, n] = add_product(total[l, n], a, h[row, n])
