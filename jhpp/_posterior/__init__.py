"""What every model's posterior offers, with its convergence diagnostics and ArviZ export."""
