"""This package looks for signs that the data was not read as the user meant."""
