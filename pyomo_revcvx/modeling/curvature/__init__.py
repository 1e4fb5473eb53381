"""The proofs. In: a row and ranges. Out: an `Inequality`, each of whose terms is convex.

May import `reading`, `expressions` and `functions`.
"""
