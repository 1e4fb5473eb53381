"""Which routes run, and who gets the next turn. In: a `Problem`. Out: a `Result`."""
