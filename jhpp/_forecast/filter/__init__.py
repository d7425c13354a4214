"""The Kalman filter that follows a day's volume about its profile."""
