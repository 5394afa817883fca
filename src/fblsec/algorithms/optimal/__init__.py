"""The global optimum for one or two users, with a proven upper bound.

Read `boxes.py` (what is searched), `semidefinite.py` (weak duality), `one_user.py` and
`two_users.py` (the bound of one box), `search.py` (branch and bound), then `algorithm.py`. The
proof does not rest on `interior_point.py`.
"""
