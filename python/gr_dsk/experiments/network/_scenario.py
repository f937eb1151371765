"""A planner's question. The flags of `gr-dsk sim --network` are derived from it."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from gr_dsk.arrays import MAX_ANTENNAS, check_int, check_real
from gr_dsk.channel import PROFILES, ChannelModel
from gr_dsk.experiments.parameters import Parameter, coerce
from gr_dsk.link import MODES, BurstFormat
from gr_dsk.network import MAX_DATAGRAM, MAX_NODES

_RAYS = 8  # a tap; with fewer, a node's mean power would be left to chance


def _field(default: Any, label: str, help: str, *limits: float, **more: Any) -> Any:
    parameter = Parameter(type(default), label, help, **more)
    return field(default=default, metadata={"parameter": parameter, "limits": limits})


@dataclass(frozen=True, kw_only=True)
class NetworkScenario:
    """Nodes that send plain datagrams to their base, at random times and of random sizes."""

    nodes: int = _field(10, "nodes", "nodes in the network", 1, MAX_NODES)
    rate: float = _field(10.0, "datagrams a second", "datagrams a second from each", 0.01, 2000)
    smallest: int = _field(20, "least bytes", "bytes in the smallest datagram", 4, MAX_DATAGRAM)
    largest: int = _field(60, "most bytes", "bytes in the largest", 4, MAX_DATAGRAM)
    seconds: float = _field(5.0, "seconds", "of traffic, once all have joined", 0.1, 600)
    loss_spread: float = _field(
        55.0, "spread of path loss (dB)", "path losses rise evenly by this many dB", 0, 100
    )
    buffers: float = _field(0.02, "buffers (s)", "seconds in the radios' buffers, each way", 0, 1)
    real_nodes: int = _field(
        1, "real nodes", "how many nodes, from the farthest, run a receiver of their own; "
        "the others' downlink is modelled", 0, MAX_NODES,
    )  # fmt: skip

    snr: float = _field(
        14.0, "$E_b/N_0$ (dB)", "the farthest node's, per payload bit of normal, at full power",
        -20, 100,
    )  # fmt: skip
    symbol_rate: float = _field(740e3, "symbol rate (Hz)", "symbols a second", 1e4, 1e8)
    carrier: float = _field(915e6, "carrier (Hz)", "carrier frequency", 1e3, 1e12)
    clock_offset: float = _field(10.0, "crystals (ppm)", "each is within ± this", 0, 100)
    channel: str = _field("AWGN", "channel", "channel profile", choices=PROFILES[1:])
    speed: float = _field(100.0, "speed (km/h)", "of every node", 0, 1e5)
    antennas: int = _field(1, "antennas", "the base's receive antennas", 1, MAX_ANTENNAS)
    mode: str = _field("normal", "mode", "in which nodes join", choices=MODES)
    envelope: str = _field("plain", "envelope", "of all bursts", choices=("plain", "flat"))

    def __post_init__(self) -> None:
        for own in fields(self):
            parameter = own.metadata["parameter"]
            value = coerce(own.name, getattr(self, own.name), parameter)
            object.__setattr__(self, own.name, value)
            if limits := own.metadata["limits"]:
                check: Any = check_int if parameter.kind is int else check_real
                check(own.name, value, *limits)
        if self.smallest > self.largest:
            raise ValueError(f"smallest={self.smallest} is above the largest: raise largest")
        if self.clock_offset * 1e-6 * self.carrier > 0.1 * self.symbol_rate:
            raise ValueError(
                f"{self.clock_offset:g} ppm of the carrier is more than the receiver's limit, a "
                "tenth of the symbol rate: lower clock_offset or raise symbol_rate"
            )

    @cached_property
    def burst_format(self) -> BurstFormat:
        """That of every station."""
        return BurstFormat(mode=self.mode, symbol_rate=self.symbol_rate, envelope=self.envelope)

    def channel_model(self, antennas: int) -> ChannelModel:
        """Return the model of a node's paths, with delays in symbols."""
        return ChannelModel(
            self.channel, self.speed, self.carrier, self.symbol_rate, antennas=antennas, rays=_RAYS
        )


PARAMETERS: dict[str, Parameter] = {
    own.name: own.metadata["parameter"] for own in fields(NetworkScenario)
}
