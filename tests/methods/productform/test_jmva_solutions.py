"""Other people's JMVA files: every stored solution is reproduced, and the hard ones get answers."""

import math

import pytest
from defusedxml import ElementTree

import qnbounds as qb
from qnbounds._files.what_if import what_if_models
from tests.common import holds
from tests.files.samples import SAMPLES, needs_samples

pytestmark = needs_samples

STORED = {
    "1cl_1stat_mm1": 1,
    "1cl_2stat_loaddep": 1,
    "1cl_2stat_mm1k": 1,
    "2cl_3stat_closed": 1,
    "2cl_3stat_whatif_popmix": 19,
    "3c_3stat_mixed": 1,
    "Closed_3tier": 1,
    "rails_open_whatif": 11,
}


def sample(name):
    return qb.read(SAMPLES / f"{name}.jmva")


def measures(solution, G, root, station, job_class):
    """Return JMVA's measures of one class at one station."""
    node = f"{job_class}@{station}" if len(root.find("parameters/classes")) > 1 else station
    if node not in G:
        return dict.fromkeys(
            ["Number of Customers", "Throughput", "Residence time", "Utilization"], 0
        )
    entry = root.find(f"parameters/stations/*[@name='{station}']")
    visits = float(entry.find(f"visits/visit[@customerclass='{job_class}']").text)
    rate, length = solution.node_throughput[node], solution.queue_length[node]
    busy = rate * G.nodes[node]["service"]
    return {
        "Number of Customers": length,
        "Throughput": rate,
        "Residence time": length / rate * visits,
        "Utilization": solution.utilization[station] if entry.tag == "ldstation" else busy,
    }


@pytest.mark.parametrize("solve", [qb.exact, qb.convolution])
@pytest.mark.parametrize("name", STORED)
def test_every_stored_solution_is_reproduced(name, solve):
    root, G = ElementTree.parse(SAMPLES / f"{name}.jmva").getroot(), sample(name)
    graphs = [graph for _, _, graph in what_if_models(G)] or [G]
    assert len(graphs) == STORED[name]
    for stored, graph in zip(root.iter("solutions"), graphs, strict=True):
        solution, checked = solve(graph), 0
        for station in stored.iter("stationresults"):
            for results in station.iter("classresults"):
                place = station.get("station"), results.get("customerclass")
                ours = measures(solution, graph, root, *place)
                for measure in results:
                    kind = measure.get("measureType").replace("Queue length", "Number of Customers")
                    expected = pytest.approx(float(measure.get("meanValue")), rel=1e-9, abs=0)
                    assert ours[kind] == expected, (place, kind)
                    checked += 1
        assert checked >= 4 * len(solution.utilization)


def test_no_stored_solution_is_left_out():
    paths = SAMPLES.glob("*.jmva")
    assert {path.stem for path in paths if b"<measure " in path.read_bytes()} == set(STORED)


@pytest.mark.parametrize(
    ("name", "population", "expected"),
    [
        ("Example1", None, [0.14396143054654587]),
        ("Example3", None, [0.2342688631425148]),
        ("example_SingleClosedClass", 1, [0.13661202185792348]),
        ("example_SingleClosedClass", 20, [0.6249981834303606]),
        ("A15_terminal", None, [0.036667588536828395, 0.0055285574105276535]),
    ],
)
def test_files_without_solutions_match_an_independent_solver(name, population, expected):
    found = list(qb.bounds(sample(name), population).chain_throughput.values())
    for value in expected:
        assert any(value in bracket and bracket.gap < 1e-9 for bracket in found)


@pytest.mark.parametrize("solve", [qb.bounds, qb.exact, qb.compare, qb.linearizer])
def test_the_overloaded_file_gets_its_message(solve):
    with pytest.raises(qb.ModelError, match=r"'Station1' is overloaded.* 1\.5 times"):
        solve(sample("example_Saturation"))


def test_four_classes_of_a_hundred_get_a_bracket_and_an_estimate():
    G = sample("rails_closed_4class")
    result, estimate = qb.bounds(G, time_limit=math.inf), qb.linearizer(G)
    assert result.gap_reached
    for chain, bracket in result.chain_throughput.items():
        assert holds(bracket, estimate.chain_throughput[chain], slack=0.01)
