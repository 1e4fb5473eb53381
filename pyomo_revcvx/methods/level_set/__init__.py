"""The classical methods, which look for a gain in the set of points that beat the incumbent.

In: a `Problem` with one reverse convex function. May import `boxes`, and what that may.
"""
