"""Variance estimation: a driver makes scores, and a form turns them into a variance."""
