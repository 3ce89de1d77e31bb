"""Random environments, simulation, stochastic growth and extinction."""
