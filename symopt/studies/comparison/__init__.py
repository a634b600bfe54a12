"""Methods compared. `choosing` reads them, `jobs` runs them, and `table` and `side_by_side` show what came of it."""

from symopt.studies.comparison.jobs import Failure
from symopt.studies.comparison.table import Comparison, compare

__all__ = ["Comparison", "Failure", "compare"]
