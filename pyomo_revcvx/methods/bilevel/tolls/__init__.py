"""Tolls on roads, where every follower takes shortest paths. In: a `Problem` with `Roads`."""
