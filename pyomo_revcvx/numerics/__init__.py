"""Arrays and sparse rows, and what feasible, whole, zero and closed mean."""
