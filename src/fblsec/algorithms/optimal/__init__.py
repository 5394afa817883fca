"""The global optimum for one or two users, with a proven upper bound.

Read the modules in this order:

1. `boxes.py`: the regions into which the precoders are divided.
2. `semidefinite.py`: semidefinite programs, and their upper bounds by weak duality.
3. `one_user.py` and `two_users.py`: the upper bound of one box.
4. `branch_and_bound.py`: the loop that bounds, halves and discards boxes.
5. `algorithm.py`: the settings, and the local optimisation that gives the first precoder.

`interior_point.py` solves the programs. The proof of the bound does not depend on it.
"""
