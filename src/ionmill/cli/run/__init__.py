"""`ionmill run`."""
