"""Methods compared. `choosing` reads them, `jobs` runs them, and `table` and `side_by_side` show what came of it."""

from symopt.analysis.comparison.jobs import Failure
from symopt.analysis.comparison.table import Comparison, compare

__all__ = ["Comparison", "Failure", "compare"]
