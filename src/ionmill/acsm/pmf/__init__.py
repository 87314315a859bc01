"""The organic matrix and its errors, for source apportionment (PMF)."""

from ionmill.acsm.pmf.export import write_matrices
from ionmill.acsm.pmf.matrix import organic_matrix

__all__ = ["organic_matrix", "write_matrices"]
