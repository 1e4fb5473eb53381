"""Everything that talks to HiGHS. In: rows, bounds and costs. Out: a verified outcome.

May import no other folder, and no other folder imports highspy.
"""
