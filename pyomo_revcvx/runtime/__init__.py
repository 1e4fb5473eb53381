"""The clock, the counts of work, threads and interrupts."""
