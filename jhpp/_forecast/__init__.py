"""Forecasts of the next day's volume by bin, order schedules, and backtests."""
