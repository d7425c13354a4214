"""Helpers that know nothing of the models: errors, files, text, progress and processes."""
