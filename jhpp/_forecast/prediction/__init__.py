"""This package gives the distribution of the next day's volume, and schedules that follow it."""
