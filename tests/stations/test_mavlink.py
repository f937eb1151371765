"""pymavlink as ground station and as vehicles, through gr-dsk base, air and node."""

import json
import select
import time
from collections import Counter
from pathlib import Path

import pytest
from fleet import Fleet, place

from gr_dsk.cli._station.report import table

KEY = bytes(range(32))
VEHICLES = {1: 1, 2: 33, 3: 700, 4: 65534}  # system number: address. Two share a user number.
WAYPOINTS = 100
RETRY_S = 10
FROZEN = Path(__file__).parent / "frozen"


@pytest.fixture
def connect(monkeypatch):
    monkeypatch.setenv("MAVLINK20", "1")
    mavutil = pytest.importorskip("pymavlink.mavutil")
    links = []

    def connected(address, system):
        links.append(mavutil.mavlink_connection(address, source_system=system, dialect="common"))
        links[-1].setup_signing(KEY, link_id=0)
        if address.startswith("udpout"):
            links[-1].port.bind(("127.0.0.1", 0))
        return links[-1]

    yield connected
    for link in links:
        link.close()


def waypoint(system, number):
    return 473_000_000 + 1000 * number, 85_000_000 + system, 10.0 + number


def received(link):
    while message := link.recv_msg():
        assert message.get_type() != "BAD_DATA" and message.get_signed(), message
        yield message


class Vehicle:
    """The receiving side of MAVLink's mission protocol, which asks for one item at a time."""

    def __init__(self, link):
        self.link, self.mission, self.count, self.asked_at = link, [], None, 0.0

    def read(self):
        for message in received(self.link):
            if message.target_system != self.link.source_system:
                continue
            if message.get_type() == "MISSION_COUNT":
                self.count = message.count
                self.ask()
            elif message.seq == len(self.mission):
                self.mission.append((message.x, message.y, message.z))
                self.ask()

    def ask(self):
        self.asked_at = time.monotonic()
        self.report()
        if len(self.mission) == self.count:
            self.link.mav.mission_ack_send(255, 0, 0)
        else:
            self.link.mav.mission_request_int_send(255, 0, len(self.mission))

    def report(self):
        """Telemetry goes mostly with the requests. A timer would flood an air that has slowed."""
        self.link.mav.attitude_send(len(self.mission), 0.1, 0.2, 0.3, 0, 0, 0)

    def tick(self):
        self.report()
        if self.count and time.monotonic() > self.asked_at + RETRY_S:
            self.ask()


def test_signed_missions_go_to_four_vehicles_while_their_telemetry_flows(spawn, tmp_path, connect):
    fleet = Fleet(spawn, tmp_path)
    ground = connect("udpin:127.0.0.1:0", 255)
    fleet.start_air()
    base = fleet.start("base", "--udp", ground.port.getsockname()[1], "--reliable")
    nodes = {s: fleet.start("node", "--address", a, "--udp", 0) for s, a in VEHICLES.items()}
    vehicles = {s: Vehicle(connect(f"udpout:{n.joined()['peer']}", s)) for s, n in nodes.items()}

    telemetry, accepted = Counter(), set()
    stages = {system: set() for system in VEHICLES}
    due, deadline = 0.0, time.monotonic() + 280
    while accepted != set(VEHICLES):
        assert time.monotonic() < deadline, [len(v.mission) for v in vehicles.values()]
        select.select([ground.port, *(v.link.port for v in vehicles.values())], [], [], 0.1)
        if time.monotonic() > due:
            due = time.monotonic() + 2
            for vehicle in vehicles.values():
                vehicle.tick()
        for vehicle in vehicles.values():
            vehicle.read()
        for message in received(ground):
            system = message.get_srcSystem()
            if message.get_type() == "ATTITUDE":
                if not telemetry[system]:
                    ground.mav.mission_count_send(system, 0, WAYPOINTS)
                telemetry[system] += 1
                stages[system].add(message.time_boot_ms // 10)
            elif message.get_type() == "MISSION_REQUEST_INT":
                item = (message.seq, 6, 16, 0, 1, 0, 0, 0, 0, *waypoint(system, message.seq))
                ground.mav.mission_item_int_send(system, 0, *item)
            else:
                accepted.add(system)

    for system, vehicle in vehicles.items():
        assert vehicle.mission == [waypoint(system, n) for n in range(WAYPOINTS)]
        assert stages[system] >= set(range(WAYPOINTS // 10))
    report = base.reports[-1]
    assert [node["address"] for node in report["nodes"]] == sorted(VEHICLES.values())
    assert {place(node["peer"]) for node in report["nodes"]} == ground.clients
    assert "unconfirmed" not in report["counts"]

    for line in (FROZEN / "reports-v1.jsonl").read_text().splitlines():
        frozen = json.loads(line)
        today = report if frozen["station"] == "base" else nodes[1].reports[-1]
        assert_holds_all_of(
            today | {"events": frozen["events"], "counts": frozen["counts"]}, frozen
        )
        assert table(today)
    (event, *_) = (event for report in base.reports for event in report["events"])
    assert event.keys() >= {"kind", "address", "text"}
    for station in (base, *nodes.values()):
        station.stop()


def assert_holds_all_of(today, frozen):
    assert today.get("version") == frozen.get("version")
    for name, value in frozen.items():
        if name == "nodes":
            assert_holds_all_of(today[name][0], value[0])
        else:
            numbers = {type(value), type(today[name])} <= {int, float}
            assert numbers or type(today[name]) is type(value), name
