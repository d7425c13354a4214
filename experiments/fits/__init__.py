"""These scripts measure whether fits converge, and whether they describe real days."""
