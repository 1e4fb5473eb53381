"""Yes/no decisions. In: rows with conditions and binary factors. Out: plain and switched rows."""
