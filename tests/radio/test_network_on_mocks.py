"""gr-dsk base and node on mock radios that hear each other in real time."""

import json
import shutil
from pathlib import Path

import pytest
from mock_bench import device

# The base has one radio, and the node two.
# It runs in the mocks' network namespace. Each radio's driver hangs for a second, once.
SCENE = """
import atexit, json, pathlib, subprocess, sys
sys.path.insert(0, "{support}")
from fleet import Fleet, place, udp_port

def spawn(words, **options):
    process = subprocess.Popen(list(map(str, words)), **options)
    atexit.register(process.kill)
    return process

def start(command, driver, *flags):
    environment = ("env", f"MOCK_RADIO_LOG={{command}}")
    return fleet.start(command, *flags, within=environment, radio=[driver])

subprocess.run("ip link set lo up".split(), check=True)
# At this rate the radios' buffers last long enough for a busy machine.
flags = "--uplink 905M --downlink 925M --symbol-rate 100k --reliable --max-age 60".split()
fleet, ground, vehicle = Fleet(spawn, pathlib.Path(), *flags), udp_port(), udp_port()
base = start("base", "uhd", "--device", "{b210}", "--tx-gain", 50, "--rx-gain", 20,
             "--udp", ground.getsockname()[1])
node = start("node", "soapy", "--device", "driver=mock_plutosdr", "--address", 5,
             "--tx-device", "driver=mock_lime", "--tx-antenna", "BAND1")
base.until(lambda report: report["time_s"] > 3)
port = place(node.until(lambda report: report["time_s"] > 3)["peer"])
vehicle.sendto(b"question", port)
question, peer = ground.recvfrom(99)
ground.sendto(question + b" answered", peer)
answer = vehicle.recv(99).decode()
report = base.counted("delivered")
node.stop()
base.stop()
json.dump([report, port, answer], open("result", "w"))
"""


def test_datagrams_go_both_ways_after_the_drivers_have_stalled(bench):
    if not shutil.which("ip"):
        pytest.skip("needs ip, which scripts/test.sh installs")
    (bench.folder / "ether").mkdir()
    bench.environment = {"MOCK_RADIO_ETHER": "ether", "MOCK_RADIO_STALL": "300000"}
    support = Path(__file__).resolve().parents[1] / "support"
    bench.script(SCENE.format(support=support, b210=device("b210")))
    report, port, answer = json.loads(bench.text("result"))
    assert answer == "question answered"
    assert port == ["127.0.0.1", 14555]
    assert [node["address"] for node in report["nodes"]] == [5]
    assert report["busy"] > 0
    (bench.folder / "base").rename(bench.folder / "log")
    names = ("rx_frequency", "rx_gain", "tx_frequency", "tx_gain")
    assert list(map(bench.setting, names)) == pytest.approx([905e6, 20, 925e6, 50])


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        ("--device driver=mock_hackrf", "--tx-device"),
        ("--device driver=mock_lime --tx-gain 99", "--tx-gain 99 is outside"),
        ("--device driver=mock_lime --downlink 5G", "change --downlink"),
    ],
)
def test_a_radio_that_cannot_do_it_is_refused_by_its_flag(bench, flags, remedy):
    # The namespace has no loopback interface, nor any other.
    bench.run(f"node soapy --address 1 --udp 0.0.0.0:0 --uplink 905M --downlink 925M {flags}", 2)
    assert remedy in bench.text("err")
