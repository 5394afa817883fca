"""The former name of a module."""  # TEMPORARY-ALIAS

from fblsec.algorithms.kernels.phase2_leakage import bisect_leakage_quantile  # TEMPORARY-ALIAS

bisect_levels = bisect_leakage_quantile  # TEMPORARY-ALIAS
