"""The spellings of a yes/no decision. In: Pyomo's components. Out: rows in binaries."""
