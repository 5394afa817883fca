"""TEMPORARY-ALIAS"""

from fblsec.reporting.tables.sweep_results import results_table as results_table  # TEMPORARY-ALIAS
