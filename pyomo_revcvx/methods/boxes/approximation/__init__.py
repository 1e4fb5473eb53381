"""What the MILP route has in place of the terms: interpolants, tangents, and ranges for them."""
