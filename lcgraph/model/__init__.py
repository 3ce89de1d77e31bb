"""What a user declares: expressions, arcs, the life cycle, and the errors."""
