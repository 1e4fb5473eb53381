"""In: a `Problem` and a `Progress`. Out: better points and bounds on that `Progress`.

A folder for each family, with the tools that only it uses.
"""
