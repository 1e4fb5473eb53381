"""Everything that talks to HiGHS. In: rows, bounds and costs. Out: a verified outcome.

No other folder imports highspy.
"""
