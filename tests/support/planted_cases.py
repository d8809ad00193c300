"""Named cases of planted noise, and the devices that have them."""

from typing import NamedTuple

from planted import (
    CROSSTALK_ERRORS,
    NOISE_TYPES,
    PlantedDevice,
    alternating_channel,
    pauli_channel,
    uneven_channel,
)

ERROR = 0.003


GENERIC = "0.3+0.7j,-1-0.5j"


class Case(NamedTuple):
    kind: str
    settings: dict = {}
    error: float = ERROR
    crosstalk: float = 0.0
    unequal_readout: bool = False


UPDATES = {"the paper's V": GENERIC, "a random V": "-0.62+0.21j,0.35-0.67j", "V near 1": "1+0.08j,0.1-0.05j"}


_CHARGE_NOISES = {
    **{name: Case(name) for name in ("depolarising", "dephasing", "ZZ", "bit flip")},
    "uneven Pauli and crosstalk": Case("uneven Pauli", crosstalk=0.0015),
    "one coupler 7 times worse": Case("one bad coupler"),
    "unequal readout": Case("depolarising", unequal_readout=True),
}


_CHARGE_SHAPES = {
    "8 qubits": {"qubits": 8},
    "a chain of 4": {"qubits": 4},
    "a ring of 4": {"qubits": 4, "boundary": "ring"},
}


CHARGES = {
    **{
        f"{update}, {name}": case._replace(settings={"unitary": unitary})
        for update, unitary in UPDATES.items()
        for name, case in _CHARGE_NOISES.items()
    },
    **{
        f"the paper's V, uneven Pauli, {name}": Case("uneven Pauli", {"unitary": GENERIC, **shape})
        for name, shape in _CHARGE_SHAPES.items()
    },
}


def planted_case(case, rng, device=PlantedDevice):
    settings = {"qubits": 6} | case.settings
    bonds = settings["qubits"] - (settings.get("boundary") != "ring")
    between = {
        b: uneven_channel(case.crosstalk, rng, CROSSTALK_ERRORS) for b in range(bonds) if case.crosstalk
    }
    if case.kind == "one bad coupler":
        return device(lambda bond: pauli_channel(case.error * (7 if bond == 2 else 1)), **settings)
    if case.kind == "alternating":
        return device(alternating_channel, **settings)
    return device(lambda bond: NOISE_TYPES[case.kind](case.error, rng), between, **settings)
