"""What the names of columns, waves and variables mean."""
