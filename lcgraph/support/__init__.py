"""Errors, limits, argument checks, atomic writes, caching, and long jobs in chunks."""
