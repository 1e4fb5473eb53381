"""Pyomo's solver contract. In: a model and options. Out: results, loaded values and the log.

May import every other folder. Only this and `modeling` know Pyomo.
"""
