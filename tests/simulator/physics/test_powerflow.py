from dataclasses import replace

import numpy as np
import opendssdirect as dss
import pytest

from phasewatch.errors import InputError
from phasewatch.grid.elements import Grid, Line, Load, Transformer
from phasewatch.grid.network import Network
from simulator.grids.lookalike import look_alike
from simulator.physics import powerflow
from tests.simulator.small import small_scenario


def phasors(commands):
    for command in [*commands, "set tolerance=1e-9 maxiterations=200", "solve"]:
        dss.Text.Command(command)
    assert dss.Solution.Converged()
    return dict(zip(dss.Circuit.AllNodeNames(), np.array(dss.Circuit.AllBusVolts()).view(complex), strict=True))


def three_wire(grid, power_kva, supply_pu):
    """Line-to-line voltages from OpenDSS, at 3 x 230 V with each load between two lines."""
    station, ohm = grid.transformers[0].bus, (0.011 + 0.0385j) * 230**2 / (1000 * grid.transformers[0].kva)
    commands = ["clear", "set defaultbasefrequency=50", "new circuit.test bus1=unused"]
    for p in range(3):
        commands.append(
            f"new vsource.s{p} phases=1 bus1={station}.{p + 1} basekv={0.23 / 3**0.5} pu={supply_pu[p]} "
            f"angle={-120 * p} z1=[{ohm.real},{ohm.imag}] z0=[{ohm.real},{ohm.imag}]"
        )
    for k, line in enumerate(grid.lines):
        r, x = line.impedance_ohm.real, line.impedance_ohm.imag
        commands.append(
            f"new line.l{k} bus1={line.from_bus} bus2={line.to_bus} length=1 r1={r} r0={r} x1={x} x0={x} c1=0 c0=0"
        )
    for k, p in zip(*np.nonzero(power_kva), strict=True):
        bus, kva = grid.loads[k].bus, power_kva[k, p]
        commands.append(
            f"new load.d{k}_{p} phases=1 bus1={bus}.{p + 1}.{(p + 1) % 3 + 1} kv=0.23 kw={kva.real} kvar={kva.imag} "
            "model=1 vminpu=0.5 vmaxpu=1.5"
        )
    phasor = phasors(commands)
    return np.array([[abs(phasor[f"{b}.{p}"] - phasor[f"{b}.{p % 3 + 1}"]) for p in (1, 2, 3)] for b in grid.buses])


def four_wire(grid, power_kva, supply_pu, earthed_everywhere):
    """Phase-to-neutral voltages from OpenDSS, with the neutral as a conductor of its own."""
    station, ohm = grid.transformers[0].bus, (0.011 + 0.0385j) * 3 * 230**2 / (1000 * grid.transformers[0].kva)

    def neutral(bus):
        return 0 if earthed_everywhere or bus == station else 4

    commands = ["clear", "set defaultbasefrequency=50", "new circuit.test bus1=unused"]
    for p in range(3):
        commands.append(
            f"new vsource.s{p} phases=1 bus1={station}.{p + 1} basekv=0.23 pu={supply_pu[p]} angle={-120 * p} "
            f"z1=[{ohm.real + 1e-7},{ohm.imag}] z0=[{ohm.real + 1e-7},{ohm.imag}]"
        )
    for k, line in enumerate(grid.lines):
        earth = line.length_km * complex(0.0493, 0.762 - line.x_ohm_per_km)
        z = np.diag([line.impedance_ohm] * 3 + [line.neutral_impedance_ohm]) + earth
        r, x = (" | ".join(" ".join(map(str, part[i, : i + 1])) for i in range(4)) for part in (z.real, z.imag))
        commands.append(
            f"new line.l{k} phases=4 bus1={line.from_bus}.1.2.3.{neutral(line.from_bus)} "
            f"bus2={line.to_bus}.1.2.3.{neutral(line.to_bus)} length=1 rmatrix=[{r}] xmatrix=[{x}] "
            "cmatrix=[0 | 0 0 | 0 0 0 | 0 0 0 0]"
        )
    for k, p in zip(*np.nonzero(power_kva), strict=True):
        bus, kva = grid.loads[k].bus, power_kva[k, p]
        commands.append(
            f"new load.d{k}_{p} phases=1 bus1={bus}.{p + 1}.{neutral(bus)} kv=0.23 kw={kva.real} kvar={kva.imag} "
            "model=1 vminpu=0.5 vmaxpu=1.5"
        )
    phasor = phasors(commands)
    return np.array([[abs(phasor[f"{b}.{p}"] - phasor.get(f"{b}.4", 0)) for p in (1, 2, 3)] for b in grid.buses])


def solved(grid, power_kva, supply_pu=(1, 1, 1), kron=False, three_wire=False):
    network = Network(grid)
    buses = network.index(load.bus for load in grid.loads)
    power, supply = np.array([power_kva], complex), np.array([supply_pu], float)
    return powerflow.solve(network, buses, power, supply, kron, three_wire)[0]


@pytest.mark.parametrize("kron", [False, True])
@pytest.mark.parametrize(
    "grid",
    [look_alike()[0], small_scenario(ties=2).grid, small_scenario(neutral_ratio=2, overhead=1).grid],
    ids=["look-alike", "meshed", "thin neutral"],
)
def test_voltages_match_four_wire_opendss(grid, kron):
    rng, count = np.random.default_rng(0), len(grid.loads)
    power = np.eye(3)[rng.integers(3, size=count)] * rng.uniform(-1, 2.5, (count, 1)) * (1 + 0.3j)
    supply = (1.02, 1.023, 1.016)
    ours = solved(grid, power, supply, kron)
    assert np.abs(ours - four_wire(grid, power, supply, kron)).max() < 0.01
    assert np.abs(ours - solved(grid, power, supply, not kron)).max() > 0.1


@pytest.mark.parametrize("ties", [0, 2])
def test_three_wire_voltages_match_opendss(ties):
    grid, rng = small_scenario(ties=ties).grid, np.random.default_rng(0)
    power = np.eye(3)[rng.integers(3, size=len(grid.loads))] * rng.uniform(-1, 4, (len(grid.loads), 1)) * (1 + 0.3j)
    supply = (1.02, 1.023, 1.016)
    ours = solved(grid, power, supply, three_wire=True)
    assert np.abs(ours - three_wire(grid, power, supply)).max() < 0.01
    assert np.abs(ours - solved(grid, power, supply)).max() > 1


def one_line(*lines):
    return Grid((Transformer("t", 400),), lines, (Load("home", 1),))


def test_links_of_no_length_loops_and_parallel_lines():
    plain = one_line(Line("t", "home", 0.2, 0.3, 0.08))
    odd = one_line(Line("t", "x", 0, 0.3, 0.08), Line("x", "x", 1, 1, 1), *[Line("x", "home", 0.4, 0.3, 0.08)] * 2)
    assert solved(odd, [[5, 0, 0]])[0] == pytest.approx(solved(plain, [[5, 0, 0]])[0], abs=0.01)


def test_two_transformers_act_as_one_of_their_sum():
    one = one_line(Line("t", "home", 0.2, 0.3, 0.08))
    two = replace(one, transformers=(Transformer("t", 200),) * 2)
    assert solved(two, [[9, 0, 0]]) == pytest.approx(solved(one, [[9, 0, 0]]), abs=1e-3)


def test_a_load_that_the_grid_cannot_carry_is_named():
    with pytest.raises(InputError, match=r'"t" does not converge in slot 0, at a load of 5 kW.*lengths are in km'):
        solved(one_line(Line("t", "home", 200, 0.3, 0.08)), [[5, 0, 0]])
