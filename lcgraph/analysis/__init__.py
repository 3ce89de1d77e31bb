"""Demography, what-if and uncertainty."""
