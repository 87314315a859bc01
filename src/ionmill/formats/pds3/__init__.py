"""PDS3 labels and tables."""
