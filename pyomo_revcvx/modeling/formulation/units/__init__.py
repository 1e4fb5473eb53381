"""The units of a problem. In: rows and ranges as the user wrote them. Out: powers of two."""
