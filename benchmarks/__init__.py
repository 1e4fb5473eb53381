"""Seeded families of models, and the scripts that time them."""
