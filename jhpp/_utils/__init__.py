"""These helpers handle errors, files, text, threads and processes, and know of no model."""
