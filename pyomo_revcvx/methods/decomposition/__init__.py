"""A few nonconvex columns over a large LP (Benders 1962). In: a `Problem`. Out: points and bounds.

`split` divides the problem, `batches` of `operations` solve the large part, and `search` the rest.
"""
