"""The paper's model: each day is a Poisson process with a Dirichlet process mixture intensity."""
