# Your own channel model: give its function on the command line.
# The keys geometry and path_loss can be set as for one_ring.
name: custom
function: ???  # module:function or file.py:function
options: {}
