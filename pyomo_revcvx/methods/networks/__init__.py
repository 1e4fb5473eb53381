"""Concave costs on flows: balance rows are found and priced, and arcs or nodes bounded alone.

In: a `Problem` whose terms have one form each. May import `boxes`, and what that may.
"""
