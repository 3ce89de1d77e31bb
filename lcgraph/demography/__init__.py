"""Growth, generation times, individual lives, sensitivities and checks."""
