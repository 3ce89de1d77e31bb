"""What the user declares: arcs, parameters and the life cycle."""
