# An example of a user's own precoder. To start yours, copy this file and its module.
name: wmmse
function: fblsec.examples.wmmse:wmmse
phase2: none  # none, paper or exact
options:  # the function's keyword arguments
  iterations: 50
  iterates: true  # return every step, which gives a convergence curve
tunable:  # the ranges in which tune=true chooses options
  iterations: {low: 0, high: 50, scale: integer}
