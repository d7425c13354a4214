"""From a stock's rows to its bars."""
