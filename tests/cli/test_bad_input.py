"""What the command line makes of odd and bad flags."""

from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("run --qubits 7 --boundary ring", "even number"),
        ("run --qubits 0", "2 to 2048"),
        ("run --backend gaussian --qubits 5000", "2 to 2048"),
        ("run --steps -1,2", "steps"),
        ("run --steps ''", "steps"),
        ("run --alpha nan", "finite"),
        ("run --noise nan", "noise"),
        ("run --noise 1.5", "noise"),
        ("run --readout-error -0.1", "readout-error"),
        ("run --shots 0", "shots"),
        ("run --seed -1", "seed"),
        ("run --suite huge", "standard"),
        ("run --backend fake_brisban", "Did you mean fake_brisbane"),
        ("run --backend dwave", "Unknown backend"),
        ("run --backend aer --qubits 40", "gaussian"),
        ("run --backend aer --qubits 20 --noise 0.01", "minutes"),
        ("run --backend fake_fez --qubits 140", "2 to 122"),
        ("run --backend fake_kyoto", "no working coupler"),
        ("run --backend gaussian --qubits max", "needs a device"),
        ("run --layout 0,1,50", "not coupled"),
        ("run --layout 0,1,1", "different qubits"),
        ("run --backend gaussian --rule pxp", "free-fermion"),
        ("run --backend gaussian --noise fake_fez --no-twirl", "not Pauli"),
        ("run --backend gaussian --qubits 300 --boundary ring --suite quick", "open chain"),
        ("run --backend fake_fez --noise 0.1", "own noise"),
        ("run --unitary 1,1,1,1", "not unitary"),
        ("run --unitary 1,2 --alpha 1", "only one"),
        ("run --fail-above nan", "--fail-above"),
        ("run --config absent.toml", "Cannot read"),
        ("run --qubit 4", "--qubit"),
        ("circuit --state 0x", "Unknown letter 'x'"),
        ("circuit --steps -1", "steps"),
        ("circuit --qubits 2 --basis XYZ", "3 letters"),
        ("predict --bits 01", "one for each site"),
        ("predict --pauli Z9", "past the end"),
        ("predict --qubits 40 --rule fa --steps 20 --pauli Z20", "end at step 6"),
        ("report nowhere", "no plan"),
        ("compare nowhere", "two or more"),
        ("study levels --q1 1", "no sector"),
        ("study charges --support 9", "1 to 6"),
        ("study relaxation --out folder", "--realisations"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(cli, line, word):
    cli.refuses(line, word)
    assert not list(Path().iterdir())


def test_states_that_look_like_flags(cli):
    assert cli.json("predict --qubits 2 --steps 0 --state -- --pauli XI XX")["expectations"] == [-1, 1]
    assert cli.json("predict --qubits 2 --steps 0 --state=-+ --pauli X0 --pauli X1")["expectations"] == [
        -1,
        1,
    ]
