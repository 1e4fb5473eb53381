"""Pyomo's solver contract: options, both interfaces, loading results, and the log."""
