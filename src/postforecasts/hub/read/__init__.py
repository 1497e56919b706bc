"""Step 3, from files and rules to forecasts and outcomes, each row knowing its file and line."""
