# A function of your own, named on the command line.
name: custom
function: ???  # module:function or file.py:function
phase2: none  # none, paper or exact
options: {}
