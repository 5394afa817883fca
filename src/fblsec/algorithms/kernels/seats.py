"""The former name of a module."""  # TEMPORARY-ALIAS

from fblsec.algorithms.kernels.lane_queue import load_lanes, store_lanes  # TEMPORARY-ALIAS

load = load_lanes  # TEMPORARY-ALIAS
store = store_lanes  # TEMPORARY-ALIAS
