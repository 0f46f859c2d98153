"""A sample, and what is estimated from it."""
