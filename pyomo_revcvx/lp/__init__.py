"""Everything that talks to HiGHS. No other package imports highspy."""
