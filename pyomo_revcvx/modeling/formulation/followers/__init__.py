"""Restate the followers that are no plain linear programs, or that have a stronger form.

In: a `Statement` and its followers. Out: linear followers, and rows for the leader.
"""
