"""The instrument's physics, on plain arrays."""
