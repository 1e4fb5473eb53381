"""The exact routes for followers. In: a `Problem` that has some.

May import `boxes`, and what that may.
"""
