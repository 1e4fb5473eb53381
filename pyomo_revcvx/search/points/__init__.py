"""Ways to find feasible points. In: a point or a box. Out: offers to a `Progress`, never a bound.

May import the rest of `search`, and what that may.
"""
