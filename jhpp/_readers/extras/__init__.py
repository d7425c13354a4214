"""The other tables that a desk has: sectors, tags, orders and live feeds."""
