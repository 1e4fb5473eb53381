"""Methods for a gain that is a dense convex quadratic, whose matrix they work on.

In: a `Problem` with one reverse convex function. May import `level_set`, and what that may.
"""
