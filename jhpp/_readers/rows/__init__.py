"""From a table's batches to each stock's rows on each date."""
