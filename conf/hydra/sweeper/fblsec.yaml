_target_: hydra_plugins.fblsec_sweeper.FblsecSweeper
params: null  # for each key, the values to sweep, written as on the command line
variants: null  # lines of overrides; the grid is run once for each
