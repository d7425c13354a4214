"""The distribution of the next day's volume, and the schedules that follow it."""
