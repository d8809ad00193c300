"""circuit and predict."""

import math
from typing import Any

import qcabench
from qcabench.cli import flags
from qcabench.cli.flags import Arguments, Commands, command, picked
from qcabench.model.spec import CircuitSpec
from qcabench.plans.settings import parse_settings
from qcabench.progress import log


def add_commands(commands: Commands) -> None:
    parser = command(commands, circuit, "circuit --qubits 5 --state 00100 --steps 2 --format qasm3")
    flags.add_circuit_flags(parser)
    parser.add_argument("--format", choices=("qasm2", "qasm3", "text"), default="text", help="default text")
    parser.add_argument("--barriers", action="store_true", help="put a barrier after each layer of CZ gates")

    parser = command(commands, predict, "predict --qubits 256 --boundary ring --state r --steps 2 --pauli YY")
    flags.add_circuit_flags(parser)
    several: dict[str, Any] = {"action": "extend", "nargs": "+", "default": [], "metavar": "S"}
    parser.add_argument(
        "--pauli", help="Pauli strings: IZZ (padded with I), 'Z1 Z2' or a charge like Q1", **several
    )
    parser.add_argument("--bits", help="outcomes in the circuit's basis, one bit for each site", **several)
    flags.add_settings(parser, "noise (by default none)", ["noise", "layout", "readout_error"])
    flags.add_json_flag(parser)


def _automaton(arguments: Arguments) -> "qcabench.Automaton":
    layout = parse_settings({"layout": getattr(arguments, "layout", None)}).layout
    automaton = flags.automaton_of(arguments, len(layout or ()))
    if arguments.qubits is None and not layout and 1 < len(arguments.state) < automaton.qubits:
        log.warning("With no --qubits, the state repeats to fill %d sites.", automaton.qubits)
    return automaton


def circuit(arguments: Arguments) -> None:
    """print one circuit"""
    built = qcabench.circuit(_automaton(arguments), **picked(arguments, "state steps basis barriers"))
    if arguments.format == "text":
        print(built.draw("text"))
    else:
        from qcabench.compile.export import serialised

        print(serialised(built, arguments.format).decode(), end="")


def predict(arguments: Arguments) -> None:
    """print exact expectations and outcome probabilities"""
    from qcabench.api.predictions import chain_noise, predicted, predicted_logs

    spec = CircuitSpec(_automaton(arguments), **picked(arguments, "state steps basis"))
    noise = chain_noise(spec.automaton, **picked(arguments, "noise layout readout_error"))
    of_bits, of_strings = predicted_logs(spec, arguments.bits, noise), predicted(spec, arguments.pauli, noise)
    logs, values = of_bits[0].tolist(), of_strings[0].tolist()
    if arguments.json:
        return flags.print_json(
            {
                "expectations": values,
                "probabilities": list(map(math.exp, logs)),
                "log_probabilities": [value if math.isfinite(value) else None for value in logs],
                "method": "+".join(dict.fromkeys(of_strings[1] + of_bits[1])) or None,
            }
        )
    if not logs and not values:
        raise qcabench.InputError("There is nothing to predict. Give --pauli or --bits.")
    for string, value in zip(arguments.pauli, values):
        print(f"<{string}> = {value:.12g}")
    for bits, value in zip(arguments.bits, logs):
        print(f"P({bits}) = {math.exp(value):.12g}  (ln P = {value:.12g})")
