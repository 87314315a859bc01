"""Do the results bear out what they assume?"""

from ionmill.dfms.check.step import check_results

__all__ = ["check_results"]
