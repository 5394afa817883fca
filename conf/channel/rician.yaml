# An example of a user-defined channel model. To write your own, copy this file and its module.
# The keys geometry and path_loss can be set as for one_ring.
name: rician
function: fblsec.examples.rician:rician
options:  # the function's keyword arguments
  k_factor_db: 10
  rows: 2  # the number of rows of the planar array
  height_m: 2  # the height of the array above the receivers
