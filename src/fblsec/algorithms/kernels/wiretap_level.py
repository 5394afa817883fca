"""The former name of a module."""  # TEMPORARY-ALIAS

from fblsec.algorithms.kernels.phase2_leakage import (
    bisect_levels as bisect_levels,  # TEMPORARY-ALIAS
)
