"""Life cycles from matrices, tables, equations and records."""
