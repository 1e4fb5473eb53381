"""The command `revcvx`, which speaks AMPL's protocol. In: a `.nl` file. Out: a `.sol` file.

The file becomes a Pyomo model, which is solved as any other. The formats are those of Gay's
"Writing .nl Files" (2005) and "Hooking Your Solver to AMPL" (1997).
"""
