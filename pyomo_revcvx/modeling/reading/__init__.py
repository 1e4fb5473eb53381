"""In: Pyomo's components. Out: a `Statement`, which holds each row as the user wrote it.

May import `expressions` and `functions`.
"""
