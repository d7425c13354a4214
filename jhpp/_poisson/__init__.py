"""The paper's model takes each day as a Poisson process with a Dirichlet process mixture.

The mixture gives the shape of the day's intensity. docs/model.md has the mathematics.
"""
