"""The former name of a module."""  # TEMPORARY-ALIAS

from fblsec.algorithms.kernels.phase2_max_min import bisect_max_min_quantiles  # TEMPORARY-ALIAS

bisect_both_levels = bisect_max_min_quantiles  # TEMPORARY-ALIAS
