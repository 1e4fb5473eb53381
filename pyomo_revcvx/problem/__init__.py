"""What a method takes and what it returns: plain, picklable data."""

from .problem import Exponential, Follower, Problem, Result, Settings, Status

__all__ = ["Exponential", "Follower", "Problem", "Result", "Settings", "Status"]
