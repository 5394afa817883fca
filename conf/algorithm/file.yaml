# Precoders that another program computed, read from a file.
name: file
path: ???
variable: null  # null reads the array called precoders, or the only array in the file
axes: null  # the order of the axes, such as [antenna,link,draw]; a link is a column of F
conjugate: false
# budget: tr(F F^H) is a fraction of the power budget. watts: it is in watts.
# scaled: each draw is scaled to the budget.
power: budget
confirm: []  # the reading is right in spite of these signs: conjugate, real
phase2: none  # none, paper or exact
