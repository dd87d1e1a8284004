"""Unbalanced power flow of one area, by power-grid-model. Voltages are phase to neutral, if there is one.

A four-wire line becomes three wires in one of two ways. With z a phase's impedance, n the neutral's and e that of
the path through the earth, which all four conductors share, the 3x3 matrix is z on the diagonal plus, everywhere:

- n, by the paper's phase-to-neutral reduction: the neutral is earthed at the transformer only, and e cancels.
  It is exact in a radial grid, and in a mesh whose lines have the same ratio of n to z.
- n in parallel with e, by Kron's reduction: the neutral is perfectly earthed at every bus.

A three-wire grid (3 x 230 V) has no neutral. Its loads and meters are between two lines: A is L1-L2, B is L2-L3 and
C is L3-L1. It is solved as the 400 V grid that is the same per unit, whose lines have three times the impedance.
"""

from typing import Any

import numpy as np
from power_grid_model import CalculationMethod, ComponentType, DatasetType, PowerGridModel, initialize_array
from power_grid_model.errors import PowerGridBatchError  # type: ignore[attr-defined]

from phasewatch.arrays import ComplexArray, FloatArray, IntArray
from phasewatch.errors import InputError
from phasewatch.grid.elements import NOMINAL_V, Line, Transformer
from phasewatch.grid.network import LEAST_OHM, Network

SHORT_CIRCUIT = 0.011 + 0.0385j
"""A transformer's impedance per unit: 4 %, as usual up to 630 kVA. It is the same for all sequences (Dyn)."""
SUPPLY_OHM = 1e-7
"""The medium-voltage grid, seen from the low-voltage side: stiff, since its movement is given."""
_NO_LENGTH_OHM = 1e-6
"""A line with less is taken for a link of no length. A medium-voltage span referred to 230 V still has more."""
_SLOTS_AT_ONCE = 500
_DELTA_TOLERANCE_V = 0.005
_MOST_DELTA_ROUNDS = 30


class Overloaded(InputError):
    """A power flow has no solution, because the grid cannot carry its load."""


def transformer_ohm(transformer: Transformer) -> complex:
    """Z = z 3 V² / S, for the impedance z per unit, the phase voltage V and the rating S in VA."""
    return SHORT_CIRCUIT * 3 * NOMINAL_V**2 / (1000 * transformer.kva)


def earth_ohm(line: Line) -> complex:
    """The mutual impedance of two conductors through the earth, by the simplified Carson's equations.

    At 50 Hz, 100 ohm m and a geometric mean radius of 5 mm, a conductor with its earth return has 0.0493 + 0.762j ohm
    per km besides its own resistance. Less the line's own reactance, that is what the conductors share.
    """
    return line.length_km * complex(0.0493, max(0.762 - line.x_ohm_per_km, 0.1))


def return_ohm(line: Line, kron: bool) -> complex:
    """The impedance that the three phases' currents share on their way back."""
    neutral, earth = line.neutral_impedance_ohm, earth_ohm(line)
    return neutral * earth / (neutral + earth) if kron and neutral else neutral


def solve(
    network: Network,
    buses: IntArray,
    power_kva: ComplexArray,
    supply_pu: FloatArray,
    kron: bool = False,
    three_wire: bool = False,
) -> FloatArray:
    """(slots, buses of the network, 3) in V, for constant powers (slots, loads, 3) drawn at `buses`.

    `supply_pu` is (slots, 3): the voltage of each phase behind the transformers.
    """
    model = PowerGridModel(_components(network, buses, kron, three_wire))
    volts = np.empty((len(supply_pu), network.size, 3))
    for first in range(0, len(volts), _SLOTS_AT_ONCE):
        part = slice(first, first + _SLOTS_AT_ONCE)
        try:
            if three_wire:
                solved = _line_to_line(model, buses, power_kva[part], supply_pu[part])
            else:
                solved = _flow(model, power_kva[part], supply_pu[part], ["u"])["u"]
        except _Diverged as error:
            slot = first + error.args[0]
            raise Overloaded(
                f'The power flow of the area at "{network.grid.transformers[0].bus}" does not converge in slot {slot}, '
                f"at a load of {power_kva[slot].real.sum():.0f} kW: the grid cannot carry it. Check that lengths are "
                "in km, impedances in ohm per km, transformers in kVA and consumptions in kWh."
            ) from error
        volts[part] = solved[:, : network.size]
    return volts


class _Diverged(Exception):
    """Its argument is the first row whose power flow has no solution."""


def _flow(model: PowerGridModel, power_kva: ComplexArray, supply_pu: FloatArray, wanted: list[str]) -> Any:
    """The `wanted` results at every node, for loads from phase to neutral."""
    power_va = np.concatenate([1000 * power_kva, _source_load_va(supply_pu)], axis=1)
    update = {"p_specified": power_va.real.copy(), "q_specified": power_va.imag.copy()}
    try:
        return model.calculate_power_flow(
            symmetric=False,
            calculation_method=CalculationMethod.iterative_current,
            error_tolerance=1e-6,
            max_iterations=100,
            update_data={ComponentType.asym_load: update},
            output_component_types={ComponentType.node: wanted},
        )[ComponentType.node]
    except PowerGridBatchError as error:
        raise _Diverged(int(error.failed_scenarios[0])) from error


def _line_to_line(model: PowerGridModel, buses: IntArray, power_kva: ComplexArray, supply_pu: FloatArray) -> FloatArray:
    """The voltages of a three-wire grid. The library has no delta loads, so each is replaced by its wye equivalent.

    A power S between lines a and b draws S Va / (Va - Vb) from a, and the rest from b. The phasors come from the round
    before, and the rounds go on for each slot until its voltages stand still.
    """
    nodes = model.all_component_count[ComponentType.node]
    phasors = np.full((len(power_kva), nodes, 3), NOMINAL_V * np.exp(-2j * np.pi * np.arange(3) / 3), np.complex128)
    rows = np.arange(len(power_kva))
    for _ in range(_MOST_DELTA_ROUNDS):
        before, delta = phasors[rows], power_kva[rows]
        leading = delta * before[:, buses] / _between_lines(before[:, buses])
        try:
            result = _flow(model, leading + np.roll(delta - leading, 1, axis=2), supply_pu[rows], ["u", "u_angle"])
        except _Diverged as error:
            raise _Diverged(int(rows[error.args[0]])) from error
        phasors[rows] = result["u"] * np.exp(1j * result["u_angle"])
        rows = rows[np.abs(phasors[rows] - before).max(axis=(1, 2)) > _DELTA_TOLERANCE_V]
        if not len(rows):
            return np.asarray(np.abs(_between_lines(phasors)) / np.sqrt(3))
    raise _Diverged(int(rows[0]))


def _between_lines(phasors: ComplexArray) -> ComplexArray:
    return phasors - np.roll(phasors, -1, axis=2)


def _source_load_va(supply_pu: FloatArray) -> ComplexArray:
    """The load at the source that moves each of its phases to `supply_pu`.

    The library's sources are symmetric, so this stands for the rest of the medium-voltage grid.
    """
    return ((1 - supply_pu) * NOMINAL_V**2 / SUPPLY_OHM)[:, None, :].astype(complex)


def _components(network: Network, buses: IntArray, kron: bool, three_wire: bool) -> dict[Any, Any]:
    """The supply is one more node, and each transformer a line from it."""
    transformers, supply = network.grid.transformers, network.size
    sizes = {
        ComponentType.node: supply + 1,
        ComponentType.asym_line: len(network.lines) + len(transformers),
        ComponentType.asym_load: len(buses) + 1,
        ComponentType.source: 1,
    }
    parts = {kind: initialize_array(DatasetType.input, kind, size) for kind, size in sizes.items()}
    for part, stop in zip(parts.values(), np.cumsum(list(sizes.values())), strict=True):
        part["id"] = np.arange(stop - len(part), stop)
    node, line, load, source = parts.values()
    node["u_rated"] = NOMINAL_V * np.sqrt(3)

    own = np.array([each.impedance_ohm for each in network.lines] + [transformer_ohm(each) for each in transformers])
    own[np.abs(own) < _NO_LENGTH_OHM] = LEAST_OHM
    shared = np.array([return_ohm(each, kron) for each in network.lines] + [0j] * len(transformers))
    if three_wire:
        own[: len(network.lines)] *= 3
        shared[:] = 0
    line["from_node"] = np.append(network.starts, [supply] * len(transformers))
    line["to_node"] = np.append(network.ends, network.sources)
    line["from_status"] = line["to_status"] = 1
    line["c0"] = line["c1"] = 0
    for pair in ("aa", "bb", "cc", "ba", "ca", "cb"):
        ohm = shared + own * (pair[0] == pair[1])
        line[f"r_{pair}"], line[f"x_{pair}"] = ohm.real, ohm.imag

    constant_power, constant_current = 0, 2
    load["node"], load["type"] = np.append(buses, supply), [constant_power] * len(buses) + [constant_current]
    load["status"], load["p_specified"], load["q_specified"] = 1, 0, 0
    source["node"], source["status"], source["u_ref"] = supply, 1, 1
    source["sk"], source["rx_ratio"], source["z01_ratio"] = 3 * NOMINAL_V**2 / SUPPLY_OHM, 1e6, 1
    return parts
