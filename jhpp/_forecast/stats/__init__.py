"""This package has the pooled, robust and exponentially weighted estimates that the others use."""
