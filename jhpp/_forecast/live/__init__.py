"""Today's volume so far, summed into a forecast's bins."""
