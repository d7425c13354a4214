"""This package has the Kalman filter that tracks how a day's volume departs from its profile."""
