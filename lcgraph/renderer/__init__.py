"""The diagram of a life cycle: layout, text and writers."""
