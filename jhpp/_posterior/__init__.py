"""This package defines every model's posterior interface, diagnostics and ArviZ export."""
