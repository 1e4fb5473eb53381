"""The bound from flows that are split by demand, and the search for its multipliers."""
