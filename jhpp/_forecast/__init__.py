"""This package forecasts the next day's volume by bin, schedules orders, and runs backtests."""
