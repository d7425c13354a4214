"""These scripts measure the accuracy and the speed of the forecasts."""
