# An example of a user-defined metric. To write your own, copy this file and its module.
jain_fairness:  # the metric's name in results and reports
  function: fblsec.examples.fairness:jain_index
  options: {}  # the function's keyword arguments
