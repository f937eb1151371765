"""How a base shares the uplink: each node's power, mode and rate, and the total load.

Time runs in periods, and each node has a phase at which it may start sending. The phases are
spread evenly, so the load has none of the peaks that random access would give it. Bursts still
overlap by the dozen, and nothing depends on a node's timing being exact.

The period is such that the receiver copes even if every node uses its whole grant. It is made
longer when bursts are lost under load or the processor is short of time.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field

from gr_dsk.network import air, wire
from gr_dsk.network.air import Arrival, Average, Timing

# What a burst of each mode takes of the receiver's capacity. At equal powers, it separates
# about 24 senders in robust or normal, 8 in fast or 4 in fastest: a capacity of 24.
_COST = (1, 1, 3, 6)
# Powers spread over 15 dB double that, but take a quarter more of the processor's time than
# powers spread over 10 dB, which take no more than equal ones.
_CAPACITY = 30
_SPREAD_DB = 10.0
_MARGIN_DB = 7.0  # of the weakest, above its mode's threshold
_LONE_MARGIN_DB = 3.0  # that a mode needs when a node has little company
_LOAD = _CAPACITY / _COST[2]  # bursts on the air when each node sends one a period

# Loss means overload only at a cost that the receiver could find hard. Below it, it is fading.
_HEAVY_COST, _HEAVY_LOSS, _LIGHT_LOSS = 12, 0.1, 0.03
_BUSY = 0.8  # the share of real time that the base may take
_BACK_OFF, _RECOVERY = 0.8, 1.03  # factors on the load, in one step
_HUNGER = 3.0  # seconds for which a node that had more to send gets a share of what is spare

_NOISE_RISE_DB = 0.2  # in one step. Uncancelled bursts look like noise, so it rises slowly.
_SILENT_STEP_DB, _MOST_SILENT_DB = 6.0, 12.0  # more power for each keepalive that is missed
# Steps of the two-dimensional golden-ratio sequence, which spreads any number of points evenly.
_PHASE_STEP, _POWER_STEP = 0.6180340, 0.7548777


@dataclass
class Sender:
    """What the control knows of one node. `slot` is the lowest number that no other has."""

    slot: int
    heard: float
    gain: Average = field(default_factory=lambda: Average(air.GAIN_MEMORY))  # at full power, dB
    hungry: float = -math.inf  # when it last had more to send than it was granted
    cost: int = 0  # of its bursts in this step


class Control:
    """Takes what the receiver reports, and gives the period and the grants."""

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self.period_code = 0
        self.load, self.busy = Average(4), Average(4)
        self._scale = 1.0  # the share of the full load that is allowed
        self._spare = 0.0  # the capacity that each hungry node gets beyond its share
        self.noise_db = math.inf
        self._noise_readings: deque[float] = deque(maxlen=64)
        self._stepped = self._settled = 0.0
        self._heard = self._failed = self._missed = self._cost = 0
        self._busy_seconds = 0.0

    @property
    def period(self) -> float:
        return self._timing.period(self.period_code)

    def note(self, arrival: Arrival) -> None:
        """Count a burst on the uplink, whoever sent it."""
        self._cost += _COST[arrival.mode]
        if arrival.payload is None:
            self._failed += 1
        else:
            self._heard += 1
            self._noise_readings.append(arrival.power_db - arrival.snr_db)

    def note_from(self, sender: Sender, arrival: Arrival, attenuation: int, missed: int) -> None:
        """Learn from a node's packet, which shows that `missed` others were lost."""
        sender.gain.add(arrival.power_db + attenuation)
        sender.cost += _COST[arrival.mode]
        self._missed += min(missed, 2)  # a long gap is an outage, or was counted as it happened

    def note_busy(self, seconds: float) -> None:
        self._busy_seconds += seconds

    def step(self, senders: Collection[Sender], now: float) -> None:
        """Set the period from what has happened since the last step."""
        elapsed, self._stepped = now - self._stepped, now
        if elapsed <= 0:
            return
        lost = max(self._failed, self._missed)
        self.load.add((self._heard + lost) * self._timing.burst / elapsed)
        self.busy.add(self._busy_seconds / elapsed)
        loss = lost / max(self._heard + lost, 1)
        cost = self._cost * self._timing.burst / elapsed
        busy = min(self.busy.mean, self._busy_seconds / elapsed)
        factor = _RECOVERY if loss < _LIGHT_LOSS or cost < _HEAVY_COST else 1.0
        if loss > _HEAVY_LOSS and cost >= _HEAVY_COST:
            factor = min(_BACK_OFF, max(1 - loss, 0.6))
        # With less than a burst on the air, the processor's time goes to searching.
        if busy > 0.9 * _BUSY and self.load.mean > 1:
            factor = min(factor, max(_BUSY / busy, 0.5), 1.0)
        if now >= self._settled:
            self._scale = min(self._scale * factor, 1.0)
            if factor < 1:
                self._settled = now + self._timing.round_trip
        shortest, longest = _bursts_a_period(len(senders)), self._timing.session / 10
        self._scale = max(self._scale, min(shortest * self._timing.burst / longest, 1.0))
        self.period_code = round(16 * math.log2(shortest / self._scale))
        self._heard = self._failed = self._missed = self._cost = 0
        self._busy_seconds = 0.0
        self._spare = self._spare_capacity(senders, elapsed, now)
        if self._noise_readings:
            reading = sorted(self._noise_readings)[len(self._noise_readings) // 8]
            self.noise_db = min(reading, self.noise_db + _NOISE_RISE_DB)

    def grants(self, senders: Collection[Sender], now: float) -> list[wire.Grant]:
        """Return each sender's grant."""
        if not senders:
            return []
        gains = [sender.gain.mean for sender in senders]
        # Levels are set from the noise. But stay within the reach of the nearest node's lowest
        # level, and do not drown the farthest by chasing what cancelling leaves of the others.
        floor_db = max(self.noise_db, max(gains) + air.LOWEST_LEVEL_DB)
        floor_db = min(floor_db, min(gains) + _MARGIN_DB)
        margin_db = min(_LONE_MARGIN_DB + (len(senders) - 1) / 2, _MARGIN_DB)
        bursts_a_period = _bursts_a_period(len(senders))
        keepalive = self._timing.keepalive(self.period)
        grants = []
        for sender in senders:
            missed = max((now - sender.heard) // keepalive - 1, 0)
            gain_db = sender.gain.low - min(missed * _SILENT_STEP_DB, _MOST_SILENT_DB)
            above_db = _MARGIN_DB + _SPREAD_DB * ((0.5 + sender.slot * _POWER_STEP) % 1)
            level = floor_db + air.NEEDED_DB[air.NORMAL] + above_db - gain_db
            share = _CAPACITY / len(senders) + self._spare * (now - sender.hungry < _HUNGER)
            budget = round(share * bursts_a_period)
            affordable = max(mode for mode, cost in enumerate(_COST) if cost <= budget)
            mode = min(air.fastest_at(gain_db - self.noise_db - margin_db), affordable)
            bursts = min(budget // _COST[mode], math.ceil(bursts_a_period))
            level = min(max(round(level) + 128, 0), 255)
            grants.append(wire.Grant(level, mode, bursts, *_place(sender.slot)))
        return grants

    def _spare_capacity(self, senders: Collection[Sender], elapsed: float, now: float) -> float:
        """Return what each hungry node may have of the capacity that the others leave unused."""
        hungry, used = 0, 0.0
        for sender in senders:
            if now - sender.hungry < _HUNGER:
                hungry += 1
                used += _CAPACITY / len(senders)
            else:
                used += sender.cost * self._timing.burst / elapsed
            sender.cost = 0
        # Half is kept for the others, who may need it at any time.
        return max(_CAPACITY - used, 0) / 2 / max(hungry, 1)


def _bursts_a_period(nodes: int) -> float:
    return max(nodes / _LOAD, 1.0)


def _place(slot: int) -> tuple[int, int]:
    """Return a slot's signature and phase. Nodes that share a signature lie far apart in phase."""
    row, signature = divmod(slot, air.SIGNATURES)
    offset = int(f"{row:08b}"[::-1], 2) / 256
    return signature, int(256 * ((signature * _PHASE_STEP + offset) % 1))
