"""In: a `Statement`. Out: a scaled `Problem`, and a plan for it.

May import the stages before it, and everything below `modeling`.
"""
