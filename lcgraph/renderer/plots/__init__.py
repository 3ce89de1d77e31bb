"""Charts of the tables that the analyses return."""
