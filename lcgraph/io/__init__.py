"""Model files, tables, COMPADRE and the packaged examples."""
