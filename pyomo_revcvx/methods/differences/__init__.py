"""Rows and terms that each hold one time or the difference of two, bounded by message passing.

In: a `Problem` whose terms have one form each. May import `search`, and what that may.
"""
