# The worked example of a user's own precoder: copy this file and its module to start yours.
name: wmmse
function: fblsec.examples.wmmse:wmmse
phase2: none  # none, paper or exact
options:  # the function's keyword arguments
  iterations: 50
