"""The former name of a module."""  # TEMPORARY-ALIAS

from fblsec.algorithms.kernels.inputs import as_real_rows  # TEMPORARY-ALIAS

rows_of = as_real_rows  # TEMPORARY-ALIAS
