"""The former name of a module."""  # TEMPORARY-ALIAS

from fblsec.algorithms.kernels.lane_queue import load as load  # TEMPORARY-ALIAS
from fblsec.algorithms.kernels.lane_queue import store as store  # TEMPORARY-ALIAS
