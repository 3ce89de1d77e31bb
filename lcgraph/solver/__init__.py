"""The numeric graph, with its growth rate, eigenvectors and linear solves."""
