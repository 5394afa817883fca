# Find the algorithm's best setting, in the ranges of tune=true, and store every trial.
objectives: primary_metric  # by default the job's rate; under an outage target, the promised rate
trials: 40
phase2: none  # do not add a Phase II to an algorithm that has none
free_parameters: true  # search what tune=true would choose
space:  # further parameters, or changes of a range; these two are searched even if you set them
  alpha: {scale: log}
  eavesdropper_weight: {scale: log}
