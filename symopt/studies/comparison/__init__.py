"""Methods compared: `arguments` reads them, `jobs` runs them, and the tables show what came of it."""

from symopt.studies.comparison.entry_point import compare
from symopt.studies.comparison.jobs import Failure
from symopt.studies.comparison.table import Comparison

__all__ = ["Comparison", "Failure", "compare"]
