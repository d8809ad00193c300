"""Which qubits a plan uses: one chain, or passes of chains over every coupler."""

from contextlib import suppress
from itertools import combinations

from qcabench.backends import Destination
from qcabench.device.calibration import Device
from qcabench.device.cover import covering_passes
from qcabench.device.exclusions import Exclusions
from qcabench.device.layout import check_exclusions, check_layout, choose_layout, usable_couplers
from qcabench.errors import InputError
from qcabench.model.automaton import has_exact_score
from qcabench.plans.plan import Plan
from qcabench.plans.settings import Settings


def check_size(settings: Settings) -> None:
    """Refuse `settings` whose size, layout and automaton do not go together. This is quick."""
    layout, size = settings.layout, settings.size
    if layout is not None and isinstance(size, str):
        raise InputError(
            f"--qubits {size} chooses the qubits itself, and --layout lists those of one chain. Give only one of them."
        )
    if layout is not None and (len(layout) != size or len(set(layout)) != size):
        raise InputError(f"The layout {layout} is not {size} different qubits. List each site's qubit once.")
    automaton = settings.automaton(size if isinstance(size, int) else 4)
    if size == "all" and (automaton.ring or not has_exact_score(automaton)):
        raise InputError(
            "--qubits all maps single couplers, which takes open chains, the Goldilocks rule, and a V that is free "
            "or has determinant 1. Change those, or give a number of qubits."
        )


def choose_passes(settings: Settings, destination: Destination) -> list[list[list[int]]]:
    """For each pass, the layout of each of its chains, as `settings` ask at this `destination`."""
    size, excluded = settings.size, Exclusions.of(settings.exclude)
    device = destination.device or _all_to_all(settings, destination.qubits)
    if device is None:
        if isinstance(size, str) or settings.exclude:
            flag = "--exclude" if settings.exclude else f"--qubits {size}"
            raise InputError(f"{flag} needs a device to measure. Name one with --backend or --noise.")
        return [[settings.layout or list(range(size))]]
    check_exclusions(device, excluded)
    if size == "all":
        return covering_passes(list(usable_couplers(device, excluded)))
    ring, wanted = settings.boundary == "ring", size if isinstance(size, int) else None
    layout = settings.layout or _best_layout(device, wanted, ring, excluded)
    automaton = settings.automaton(len(layout))
    check_layout(device, automaton, layout)
    if not all(excluded.allows((layout[left], layout[right])) for left, right in automaton.bonds):
        raise InputError(
            "The layout holds a qubit or coupler that --exclude keeps out. Change one of the two."
        )
    return [[layout]]


def all_to_all_note(plan: Plan, destination: Destination) -> str | None:
    """What `--qubits all` costs, if the `destination` of `plan` couples every pair of its qubits."""
    device = destination.device
    qubits = len(device.qubits) if device else destination.qubits or 0
    pairs = qubits * (qubits - 1) // 2
    if qubits < 4 or (device and not device.couples_all):
        return None
    passes = len(plan.passes) if plan.settings.qubits == "all" else (qubits + 1) // 2
    per_pass = sum(circuit.shots for circuit in plan.circuits) // len(plan.passes)
    seconds = (
        f" and {passes * plan.qpu_seconds / len(plan.passes):,.0f} QPU seconds" if plan.qpu_seconds else ""
    )
    return (
        f"Any two of this device's {qubits} qubits are coupled. For these {pairs:,} couplers --qubits all needs "
        f"{passes} passes: about {passes * per_pass:,} shots{seconds}."
    )


def _best_layout(device: Device, qubits: int | None, ring: bool, excluded: Exclusions) -> list[int]:
    """A device with measured noise keeps to the couplers that were measured, if they will do."""
    if device.measured:
        unmeasured = device.unmeasured(device.all_couplers)
        with suppress(InputError):
            return choose_layout(
                device, qubits, ring, excluded._replace(couplers=excluded.couplers.union(unmeasured))
            )
    return choose_layout(device, qubits, ring, excluded)


def _all_to_all(settings: Settings, qubits: int | None) -> Device | None:
    """A backend with no coupling map couples every pair, and prefers none. Its first qubits serve as well as any."""
    if not qubits or (isinstance(settings.size, int) and not settings.layout and not settings.exclude):
        return None
    return Device.ideal(str(settings.backend), qubits, combinations(range(qubits), 2), error=0)
