"""Populations through time."""
