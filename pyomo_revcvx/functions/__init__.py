"""Convex functions on NumPy arrays. In: points and boxes. Out: values, planes, ranges and roots."""
