"""Self-contained HTML pages, made of the public figures."""
