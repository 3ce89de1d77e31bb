"""Text measured and set: names, formulas and numbers."""
