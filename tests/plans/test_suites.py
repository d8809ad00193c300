"""What the suites hold."""

import numpy as np

import qcabench
from qcabench.folder.run_folder import RunFolder
from qcabench.model.paulis import encode


def test_the_standard_suite_keeps_its_budget_and_measures_every_term(tmp_path):
    plan = RunFolder(qcabench.plan(tmp_path, qubits=12, boundary="ring").path).plan
    assert sum(c.shots for c in plan.circuits) <= 160_000 and len(plan.chains[0].charge_states) == 7
    assert len({c.mask for c in plan.circuits}) == len(plan.circuits)
    assert all(c.mask != c.mask[::-1] for c in plan.circuits)
    assert abs(np.corrcoef(range(len(plan.circuits)), [c.steps for c in plan.circuits])[0, 1]) < 0.15
    for name, charge in qcabench.charges(plan.chains[0].automaton, 3).items():
        state = (plan.chains[0].charge_states[name] * 12)[:12]
        bases = np.array([encode(c.basis) for c in plan.circuits if c.kind == "charge" and c.state == state])
        for term in (encode(label[::-1]) for label in charge.paulis.to_labels()):
            assert ((bases == term) | (term == 0)).all(axis=1).any()
