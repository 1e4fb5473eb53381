"""Boxes over the terms' forms and the integers, and the MILP route. In: any `Problem`.

May import `search`, `functions` and `lp`. The other families build on its boxes.
"""
