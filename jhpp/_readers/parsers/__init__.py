"""From a column as it was written to checked times, numbers, names and flags."""
