"""A life cycle as numbers, solved and cached."""
