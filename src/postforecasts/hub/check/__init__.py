"""Step 4, from rows to findings: likely mistakes in the forecasts, and what a hub would refuse."""
