"""Run an operation from file to file, or from array to array."""
