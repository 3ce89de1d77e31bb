"""Matplotlib plots of result tables."""
