"""The numerical studies of Hillberry et al. (arXiv:2404.02994)."""

from qcabench.studies.free_gates import BlockAutomaton, SixVertex
from qcabench.studies.level_spacings import Levels, levels
from qcabench.studies.local_charges import LocalCharge, charges
from qcabench.studies.thermalisation import Relaxation, random_levels, random_relaxation, relaxation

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
