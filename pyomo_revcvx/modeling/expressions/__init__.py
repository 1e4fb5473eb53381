"""Expressions as sums of atoms. In: a `Sum`. Out: its range, or NumPy code for it.

May import `functions`.
"""
