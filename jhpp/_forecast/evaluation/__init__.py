"""Backtests: past days forecast by jhpp and by the standard baselines, and their scores."""
