"""This package reads a desk's other tables, such as sectors, tags, orders and live feeds."""
