"""Where stages stand and arcs run. Points are complex numbers, in points at 8 pt type."""
