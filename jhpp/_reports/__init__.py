"""This package builds self-contained HTML reports from jhpp's figures."""
