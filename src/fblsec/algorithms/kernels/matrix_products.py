"""The two matrix products of a step, several terms at a time so that they stay in registers.

Each sum keeps the order of the plain loop, so a row of zeros changes no bit.
"""

from fblsec.algorithms.kernels.lanes import Packs, add_product, conj, pair, splat
from fblsec.support.compilation import inner_step

TILE = 32  # antennas, of which four rows stay in the nearest cache


@inner_step
def find_amplitudes(hf: Packs, h: Packs, f: Packs) -> None:
    """`hf[row, l] = h_row^H f_l`."""
    zero, whole = pair(splat(0.0), splat(0.0)), len(f) - len(f) % 4
    for top in range(0, len(h), 2):
        low = min(top + 1, len(h) - 1)  # an odd last row is done twice
        for l in range(0, whole, 4):
            a = b = c = d = p = q = r = s = zero
            for n in range(h.shape[1]):
                x, y = conj(h[top, n]), conj(h[low, n])
                a, p = add_product(a, x, f[l, n]), add_product(p, y, f[l, n])
                b, q = add_product(b, x, f[l + 1, n]), add_product(q, y, f[l + 1, n])
                c, r = add_product(c, x, f[l + 2, n]), add_product(r, y, f[l + 2, n])
                d, s = add_product(d, x, f[l + 3, n]), add_product(s, y, f[l + 3, n])
            hf[top, l], hf[top, l + 1], hf[top, l + 2], hf[top, l + 3] = a, b, c, d
            hf[low, l], hf[low, l + 1], hf[low, l + 2], hf[low, l + 3] = p, q, r, s
        for l in range(whole, len(f)):
            a = p = zero
            for n in range(h.shape[1]):
                a = add_product(a, conj(h[top, n]), f[l, n])
                p = add_product(p, conj(h[low, n]), f[l, n])
            hf[top, l], hf[low, l] = a, p


@inner_step
def add_rows(total: Packs, along: Packs, h: Packs) -> None:
    """`total_l += sum over rows of along[row, l] h_row`."""
    whole = len(h) - len(h) % 4
    for row in range(0, whole, 4):
        for start in range(0, h.shape[1], TILE):
            for l in range(len(total)):
                a, b, c, d = along[row, l], along[row + 1, l], along[row + 2, l], along[row + 3, l]
                for n in range(start, min(start + TILE, h.shape[1])):
                    x = add_product(add_product(total[l, n], a, h[row, n]), b, h[row + 1, n])
                    total[l, n] = add_product(add_product(x, c, h[row + 2, n]), d, h[row + 3, n])
    for row in range(whole, len(h)):
        for l in range(len(total)):
            a = along[row, l]
            for n in range(h.shape[1]):
                total[l, n] = add_product(total[l, n], a, h[row, n])
