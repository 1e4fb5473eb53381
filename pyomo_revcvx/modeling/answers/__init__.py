"""In: a formulation and a point. Out: checked values, multipliers, an explanation or a picture.

May import the stages before it, and everything below `modeling`.
"""
