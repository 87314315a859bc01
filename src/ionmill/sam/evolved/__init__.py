"""Evolved gas analysis: thermograms and releases of a heated sample."""
