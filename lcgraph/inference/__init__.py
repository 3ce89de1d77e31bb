"""Sweeps, solving for a parameter, sampling error, the bootstrap and LTREs."""
