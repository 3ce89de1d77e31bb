"""From one life cycle to another, and to its matrix."""
