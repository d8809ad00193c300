"""When an iterated fit counts as settled."""

# A fit that runs out of rounds has still converged if its next step is under this many standard errors:
# that moves no interval visibly.
SETTLED_SIGMAS = 0.1
