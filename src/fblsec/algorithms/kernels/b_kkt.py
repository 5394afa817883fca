"""Solving with `B_KKT` of Lemma 2, the matrix that turns a gradient into the paper's step.

Its block l is `ridge I + sum_m c_m R_m + sum over users k != l of c_k R_k`, where R is
`h h^H` summed over a link's rows.
Taking user l back out of one shared factor cancels at high SNR. Instead, factors `L D L^H` are only
ever added to, down a binary tree over the users: each half shares the factor that holds the other
half. That takes `K log2 K` rank-one updates, and no pivot can fall below the ridge.
"""

import numpy as np

from fblsec.algorithms.kernels.covariance_sum import factor_sum, take_sum
from fblsec.algorithms.kernels.lanes import Pack, Packs, any_lane, maximum, splat
from fblsec.algorithms.kernels.ldl import Factors, add_outer, new_factors, set_diagonal, substitute
from fblsec.algorithms.kernels.sinr import Reception, Shape, rows_for, streams_for
from fblsec.support.compilation import allocator, inner_step


@allocator
def new_tree(shape: Shape) -> Factors:
    """A factor for each depth of the tree. The first is its root."""
    depth = 1
    while 2 ** (depth - 1) < shape.users + 1:
        depth += 1
    return new_factors(depth, shape.antennas)


@inner_step
def find_coefficients(heard: Reception) -> Pack:
    """Lemma 2: `c_k = |weight_kk| / fBf_kk` and `c_m = sum_k |weight_mk| / fAf_m`.

    Each of `B_k` and `C_m` holds the identity too, so their sum is the ridge, which is returned.
    """
    ridge, users = splat(1e-30), heard.shape.users  # keeps B invertible where nobody is served
    for j in range(len(heard.c)):
        sum_weight = splat(0.0)
        for k in streams_for(j, users):
            sum_weight += maximum(heard.weight[j, k], -heard.weight[j, k])
        heard.c[j] = sum_weight / (heard.fBf[j, j] if j < users else heard.fAf[j])
        ridge += heard.c[j]
    return ridge


@inner_step
def factor_root(tree: Factors, covariances: Packs, heard: Reception, ridge: Pack) -> None:
    """`ridge I + sum_m c_m R_m`; from the summed covariances where that is exact enough."""
    root, trusted = np.intp(0), ridge < ridge
    if heard.shape.summed:
        trusted = factor_sum(covariances, heard, ridge)
    if any_lane(~trusted):
        for n in range(len(tree.p)):
            set_diagonal(tree, root, n, ridge)
        for j in range(heard.shape.users, len(heard.c)):
            for row in rows_for(j, heard.shape):
                add_outer(tree, root, root, heard.c[j], heard.h[row])
    if any_lane(trusted):
        take_sum(tree, covariances, trusted)


@inner_step
def solve_from_root(blocks: Packs, tree: Factors, heard: Reception) -> None:
    """`blocks = B_KKT^-1 blocks`. Noise streams share one more leaf, which holds every user."""
    users, rank = heard.shape.users, heard.shape.user_rank
    leaves = min(len(blocks), users + 1)
    for leaf in range(leaves):
        low, high, depth = 0, leaves, 0
        while high - low > 1:
            middle = (low + high) // 2
            if leaf < middle:
                first, last, high = middle, min(high, users), middle
            else:
                first, last, low = low, middle, middle
            if first == last:  # the other half is the noise leaf, which adds nothing
                continue
            if leaf == low:  # the first leaf under this node builds it
                source = depth
                for k in range(first, last):
                    for row in range(k * rank, (k + 1) * rank):
                        add_outer(tree, source, depth + 1, heard.c[k], heard.h[row])
                        source = depth + 1
            depth += 1
        for l in range(leaf, leaf + 1 if leaf < users else len(blocks)):
            substitute(tree.lower[depth], tree.inverse_pivots[depth], blocks[l])
