"""The steps of a Gibbs sweep, one conditional distribution to a file."""
