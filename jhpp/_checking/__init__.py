"""This package checks the model against the data, by residuals, replicates and held-out days."""
