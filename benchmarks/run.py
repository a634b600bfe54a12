"""Times each job beside its peers in one process, checks that the answers agree, and prints a Markdown table.

Name jobs as arguments to run only those. The exit status is 1 if a target is missed.
"""

import sys

import constrained
import dynamics
import kernels
import models
import solvers
from timing import HEADER

# The sparse job goes first, so that the process's peak memory is its own.
JOBS = (
    solvers.sparse,
    kernels.first_call,
    kernels.later_call,
    kernels.batch,
    solvers.many_digits,
    solvers.default_digits,
    solvers.dense_system,
    solvers.small_minimization,
    constrained.hock_schittkowski,
    kernels.many_starts,
    models.large_fit,
    models.many_solves,
    models.rational_function,
    dynamics.parameter_plane,
    solvers.many_steps,
    solvers.start_up,
)


def main(names: list[str]) -> int:
    jobs = {job.__name__: job for job in JOBS}
    if unknown := set(names) - set(jobs):
        sys.exit(f"No job is named {', '.join(unknown)}. The jobs are: {', '.join(jobs)}.")
    print(HEADER)
    missed = False
    for name in names or jobs:
        for ratio in jobs[name]():
            print(ratio.line(), flush=True)
            missed |= ratio.speedup < ratio.target
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
