"""Formulas as text: parsed, evaluated, differentiated and converted to sympy."""
