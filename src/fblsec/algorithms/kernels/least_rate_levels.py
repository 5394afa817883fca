"""The former name of a module."""  # TEMPORARY-ALIAS

from fblsec.algorithms.kernels.phase2_max_min import (
    bisect_both_levels as bisect_both_levels,  # TEMPORARY-ALIAS
)
