"""Algebra read off the graph: transmissions, loops and formulas."""
