"""The ions of each spectrum."""

from ionmill.dfms.fit.step import fit_spectra

__all__ = ["fit_spectra"]
