"""The pooled, robust and fading estimates that the other folders share."""
