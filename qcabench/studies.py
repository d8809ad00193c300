"""The numerical studies of Hillberry et al. (arXiv:2404.02994)."""

from qcabench.api.block_automaton import BlockAutomaton
from qcabench.theory.charge_search import LocalCharge, charges
from qcabench.theory.levels import Levels, levels
from qcabench.theory.relaxation import Relaxation, relaxation
from qcabench.theory.six_vertex import SixVertex
from qcabench.theory.sweeps import random_levels, random_relaxation

__all__ = [
    "BlockAutomaton",
    "Levels",
    "LocalCharge",
    "Relaxation",
    "SixVertex",
    "charges",
    "levels",
    "random_levels",
    "random_relaxation",
    "relaxation",
]
