"""The sections of a report. To add one, write a file here, and list it in SECTIONS."""

from qcabench.report.sections.bond_section import BondSection
from qcabench.report.sections.budget_section import BudgetSection
from qcabench.report.sections.charge_section import CHARGES
from qcabench.report.sections.coupler_section import CouplerSection
from qcabench.report.sections.decay_section import DECAYS
from qcabench.report.sections.fidelity_section import FIDELITY
from qcabench.report.sections.map_section import MapSection
from qcabench.report.sections.mitigation_section import MITIGATION
from qcabench.report.sections.network_section import NETWORKS
from qcabench.report.sections.observable_section import OBSERVABLES, SUMS, SpaceTimeSection
from qcabench.report.sections.phase_section import PhaseSection
from qcabench.report.sections.population_section import POPULATIONS
from qcabench.report.sections.readout_section import ReadoutSection
from qcabench.report.sections.retention_section import RETENTION
from qcabench.report.sections.section import Section
from qcabench.report.sections.suspect_section import SuspectSection

# In the order of the page, and of the terminal's summary.
SECTIONS: list[Section] = [
    MITIGATION,
    MapSection(),
    DECAYS,
    SuspectSection(),
    CouplerSection(),
    BondSection(),
    BudgetSection(),
    PhaseSection(),
    FIDELITY,
    SpaceTimeSection(),
    SUMS,
    OBSERVABLES,
    ReadoutSection(),
    POPULATIONS,
    RETENTION,
    CHARGES,
    NETWORKS,
]
