"""Convex functions on NumPy arrays: values, tangents, secants, and where a ray meets zero."""
