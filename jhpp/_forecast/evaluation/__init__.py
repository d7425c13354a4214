"""This package runs backtests: it scores jhpp's and the baselines' forecasts of past days."""
