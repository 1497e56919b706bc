"""Step 5, from rows and new predictions to files that keep the rules."""
