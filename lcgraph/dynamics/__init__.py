"""Projection, equilibria and transients."""
