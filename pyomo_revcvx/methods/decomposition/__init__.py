"""A few nonconvex columns over a large LP (Benders 1962). In: a `Problem`. Out: points and bounds.

`split` divides the problem, `operations` solves the large part, and `search` the small one.
"""
