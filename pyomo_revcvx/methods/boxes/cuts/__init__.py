"""Cuts that are added once, before the search, in rounds on the root's LP."""
