"""The former name of a module."""  # TEMPORARY-ALIAS

from fblsec.algorithms.kernels.vector_math import rows_of as rows_of  # TEMPORARY-ALIAS
