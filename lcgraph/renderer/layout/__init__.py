"""Layout: where the stages, arcs and labels of a drawing go."""
