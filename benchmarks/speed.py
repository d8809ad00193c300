"""The tables of docs/performance.md: python -m benchmarks.speed [TABLE …]

Kernels are timed beside a peer in the same run. Commands are timed as whole processes. All shots are simulated.
"""

import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from functools import partial
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path

import numpy as np
from planted import pauli_channel
from qiskit.quantum_info import Pauli
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

import qcabench
from benchmarks.printing import table
from qcabench import Automaton
from qcabench.device.layout import choose_layout, longest_chain
from qcabench.device.noise import calibrated_noise
from qcabench.device.sources import snapshot
from qcabench.exact import state_vector
from qcabench.exact.sampler import sample
from qcabench.model import majorana, states
from qcabench.model import noise as pauli_noise
from qcabench.model.automaton import CircuitSpec

ERROR = 0.003
GENERIC = (0.3 + 0.7j, -1 - 0.5j)


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


# A child's peak memory starts at its parent's, so a small process stands between us and the command.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def process(arguments, **environment):
    """The seconds and the peak gigabytes of Python with these `arguments`."""
    # A module must not be taken from the working folder, but a script needs its neighbours.
    words = [
        sys.executable,
        "-c",
        MEASURE,
        sys.executable,
        *["-P"] * arguments[0].startswith("-"),
        *arguments,
    ]
    seconds, done = timed(
        lambda: subprocess.run(words, capture_output=True, text=True, env=os.environ | environment)
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return seconds, int(done.stdout) / 1e9


def best(function):
    """The fastest of three, which leaves out compiling."""
    return min((timed(function) for _ in range(3)), key=lambda each: each[0])


def shots_per_second(qubits, steps, shots):
    automaton = Automaton(qubits)
    spec, noise = CircuitSpec(automaton, "r", steps), pauli_noise.NoiseModel.depolarising(automaton, ERROR)
    return shots / best(lambda: sample(spec, noise, shots, np.random.default_rng(0)))[0]


def sampler_against_mps(shots=16):
    model = NoiseModel(basis_gates=["cz", "ry", "rz"])
    model.add_all_qubit_quantum_error(pauli_channel(ERROR), "cz")
    simulator = AerSimulator(method="matrix_product_state", noise_model=model)
    circuit = qcabench.circuit(Automaton(32), state="r", steps=3)
    seconds, result = timed(lambda: simulator.run(circuit, shots=shots, seed_simulator=0).result())
    assert result.success
    ours, theirs = shots_per_second(32, 3, 200_000), shots / seconds
    return (
        "Noisy shots, y-ferromagnet, L = 32, t = 3",
        f"{ours:,.0f} a second",
        f"Aer's matrix product state: {theirs:.2f} a second",
        f"{ours / theirs:,.0f}×",
    )


def sampler_against_matchcake(qubits=64, steps=10, shots=256):
    """The peer has no noise, and another mapping to fermions, so it gets a matchgate brickwork of our size."""
    ours = shots_per_second(qubits, steps, 20_000)
    row = f"Noisy shots, y-ferromagnet, L = {qubits}, t = {steps}", f"{ours:,.0f} a second"
    if not find_spec("matchcake"):
        return *row, "matchcake is not installed", "–"
    import matchcake
    import pennylane
    from matchcake.devices import probability_strategies as strategies

    angles = np.random.default_rng(0).uniform(0, np.pi, (steps, qubits, 2))

    # Its default strategy is some four times slower.
    device = matchcake.NonInteractingFermionicDevice(wires=qubits)
    device.prob_dispatcher = strategies.ProbabilityFuncDispatcher(
        [strategies.ProductStateProbabilityStrategy()]
    )

    @pennylane.set_shots(shots)
    @pennylane.qnode(device)
    def brickwork():
        for step in angles:
            for site in (*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)):
                matchcake.operations.CompRyRy(step[site], wires=[site, site + 1])
        return pennylane.sample()

    seconds, bits = best(brickwork)
    assert bits.shape == (shots, qubits)
    theirs = shots / seconds
    return *row, f"matchcake, noiseless: {theirs:.0f} a second", f"{ours / theirs:,.0f}×"


def backend_against_sampler(qubits=100, steps=8, shots=20_000):
    """The Qiskit backend has to find the free circuit in a list of gates, and to return counts."""
    backend = qcabench.simulator(ERROR, qubits=qubits, seed=0)
    circuit = qcabench.circuit(Automaton(qubits), state="r", steps=steps)
    ours = shots / best(lambda: backend.run(circuit, shots=shots).result())[0]
    theirs = shots_per_second(qubits, steps, shots)
    return (
        f"`qcabench.simulator`, L = {qubits}, t = {steps}",
        f"{ours:,.0f} a second",
        f"our own sampler, with no circuit: {theirs:,.0f} a second",
        f"{ours / theirs:.2f}×",
    )


def expectations_against_dense_steps(qubits=1024, steps=100):
    automaton, sites = Automaton(qubits), range(0, qubits, 64)
    ours, values = best(
        lambda: qcabench.expectations(automaton, [f"Y{j}" for j in sites], state="r", steps=steps)
    )
    step = majorana.dense_matrix(majorana.automaton_layers(automaton, 1), qubits)

    def as_in_the_paper():
        covariance = majorana.product_covariance(states.bloch_vectors("r" * qubits, qubits))
        for _ in range(steps):
            covariance = step @ covariance @ step.T
        return [covariance[2 * j + 1, 2 * j + 2] for j in sites]

    theirs, expected = timed(as_in_the_paper)
    np.testing.assert_allclose(values, expected, atol=1e-9)
    return (
        f"Exact expectations, L = {qubits:,}, t = {steps}",
        f"{ours:.2f} s",
        f"dense O C Oᵀ each step: {theirs:.1f} s",
        f"{theirs / ours:.0f}×",
    )


def state_vector_against_aer(qubits=22, steps=10):
    automaton = Automaton(qubits, "ring", unitary=GENERIC)
    ours, vector = best(lambda: state_vector.evolve(CircuitSpec(automaton, "+r0", steps)))
    circuit = qcabench.circuit(automaton, state="+r0", steps=steps, measure=False)
    circuit.save_statevector()
    theirs, result = best(lambda: AerSimulator(method="statevector").run(circuit).result())
    assert abs(abs(np.vdot(vector, result.get_statevector().data)) - 1) < 1e-9
    return (
        f"State vector, generic V, L = {qubits}, t = {steps}",
        f"{ours:.2f} s",
        f"Aer's state vector: {theirs:.1f} s",
        f"{theirs / ours:.0f}×",
    )


def engines():
    """Every ⟨Z⟩ of the paper's generic V on 100 qubits, beside Aer's matrix product state of bond dimension 64."""
    automaton, sites = Automaton(100, unitary=GENERIC), range(100)
    simulator = AerSimulator(method="matrix_product_state", matrix_product_state_max_bond_dimension=64)
    letters = "".join(np.random.default_rng(0).choice(list(states.STATE_LETTERS), 100))
    for name, state, steps in (
        ("a random product state", letters, 4),
        ("two walls", "0" * 49 + "1" + "0" * 50, 30),
        ("four walls", "0" * 40 + "1" + "0" * 18 + "1" + "0" * 40, 30),
    ):
        ours, exact = timed(
            partial(qcabench.expectations, automaton, [f"Z{j}" for j in sites], state=state, steps=steps)
        )
        circuit = qcabench.circuit(automaton, state=state, steps=steps, measure=False)
        for site in sites:
            circuit.save_expectation_value(Pauli("Z"), [site], label=str(site))
        theirs, data = timed(lambda circuit=circuit: simulator.run(circuit, shots=1).result().data())
        miss = max(abs(data[str(site)] - exact[site]) for site in sites)
        yield f"{name}, {steps} steps", f"{ours:.2f} s", f"{theirs:.1f} s", f"{miss:.0e}"


def kernels():
    yield sampler_against_mps()
    yield sampler_against_matchcake()
    yield backend_against_sampler()
    yield expectations_against_dense_steps()
    yield state_vector_against_aer()


def command(line):
    seconds, gigabytes = process(["-m", "qcabench", *shlex.split(line)])
    return f"`{line}`", f"{seconds:.1f} s", f"{gigabytes:.2f} GB"


def run(flags, out):
    row = command(f"run {flags} --out {out}".replace("  ", " "))
    report, plan = (json.loads(Path(out, name).read_bytes()) for name in ("report.json", "plan.json"))
    error, expected = report["error_per_cz"]["value"], report["calibration_error_per_cz"]
    device = f"; the device would take {plan['qpu_seconds']:.0f} s" if plan["qpu_seconds"] else ""
    return *row, f"{report['shots']:,} shots, {error:.4%} for {expected:.4%}{device}"


def million_shots():
    name = next(iter(qcabench.plan("import", qubits=120, suite="quick").circuits()))
    rows = np.random.default_rng(0).integers(0, 2, (1_000_000, 120), dtype=np.uint8) + np.uint8(48)
    Path("shots").mkdir()
    path = Path("shots", f"{name}.json")
    path.write_text(json.dumps({row.tobytes().decode(): 1 for row in rows}))
    parsing = timed(lambda: json.loads(path.read_bytes()))[0]
    return *command(
        "import import shots"
    ), f"a million shots of 120 bits; `json.loads` alone takes {parsing:.1f} s"


def commands():
    start = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        command("run --backend gaussian --noise 0.01 --suite quick --out compile")
        yield *command("--help"), ""
        yield run("", "first")
        yield run("--qubits all", "boston")
        yield *command("report boston"), "from the stored analysis"
        yield *command("best boston --qubits 100"), ""
        yield (
            *command("run --qubits 100 --state 0000010000 --steps 0-10 --out wide"),
            "",
        )
        yield run("--qubits 120", "chain")
        for shots in (256, 2560):
            yield run(
                f"--backend gaussian --noise 0.004 --qubits 1000 --suite quick --shots {shots}", f"s{shots}"
            )
        yield *command("predict --qubits 1024 --steps 100 --state r --pauli Y512"), ""
        yield million_shots()
        os.chdir(start)


def chains():
    for name in ("fake_boston", "fake_kingston", "fake_fez", "fake_berlin"):
        device = snapshot(name)

        def calibrated_error(layout, device=device):
            if not all(frozenset(pair) in device.live_couplers for pair in pairwise(layout)):
                return "has a dead part"
            noise = calibrated_noise(device, Automaton(100), layout, twirl=True)
            return f"{noise.error_per_cz:.3%}"

        seconds, ours = timed(lambda device=device: choose_layout(device, 100, ring=False))
        listed = [
            calibrated_error(chain.qubits) for chain in device.listed_chains if len(chain.qubits) == 100
        ]
        yield (
            name,
            calibrated_error(ours),
            listed[0] if listed else "none listed",
            f"{seconds:.1f} s",
            longest_chain(device),
        )


TABLES = {
    "engines": (
        ("A generic V on 100 qubits, from", "qcabench, exact", "Aer's MPS", "Its worst error"),
        engines,
    ),
    "kernels": (("Task", "qcabench", "Peer", "Ratio"), kernels),
    "commands": (("`qcabench …`", "Time", "Peak memory", "Result"), commands),
    "chains": (("Snapshot", "Our chain of 100", "IBM's `lf_100`", "Search", "Longest chain"), chains),
}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or TABLES:
        heading, rows = TABLES[chosen]
        table(heading, rows())
