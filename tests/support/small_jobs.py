"""Several jobs from a tiny plan, for the tests of the ledger. As a script, it is the command line with such jobs."""

import os

from qcabench.backends.ibm.jobs import JobSplit

VARIABLE = "QCABENCH_TEST_CIRCUITS_PER_JOB"
_shared_out = JobSplit._shared_out


def in_small_jobs(split, portions):
    size = int(os.environ[VARIABLE]) if split._plan.backend == "ibm_manila" else len(portions)
    return [
        job[start : start + size]
        for job in _shared_out(split, portions)
        for start in range(0, len(job), size)
    ]


if __name__ == "__main__":
    from qcabench.cli.main import command_line

    JobSplit._shared_out = in_small_jobs
    raise SystemExit(command_line())
