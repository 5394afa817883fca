_target_: hydra_plugins.fblsec_sweeper.FblsecSweeper
params: null  # key: the values to sweep, as on the command line
variants: null  # lines of overrides; the grid is run once for each
