"""Sources of the organic aerosol, by positive matrix factorisation (PMF)."""
