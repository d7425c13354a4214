"""This package holds the steps of a Gibbs sweep, with a file for each conditional distribution."""
