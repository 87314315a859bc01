"""Spectra to the species' signals."""
