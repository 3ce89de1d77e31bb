"""Files, databases, packaged examples and the report."""
