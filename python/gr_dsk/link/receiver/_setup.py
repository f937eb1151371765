"""Hands the tuned receiver the formats, the users' sequences and the values it shares."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

from gr_dsk.arrays import ComplexArray, IntArray
from gr_dsk.coding.convolutional import POLYNOMIALS
from gr_dsk.link.bursts import version1
from gr_dsk.link.bursts.layout import LEAD_SYMBOLS
from gr_dsk.link.bursts.scheme import CRC_BYTES, HEADER_BYTES, Packet, Scheme
from gr_dsk.link.bursts.schemes import PACKET_LAYOUT, SCHEMES, headers, training
from gr_dsk.link.bursts.version2 import Version2
from gr_dsk.link.estimation.flattening import Flattening, flattening
from gr_dsk.link.estimation.interface import BurstTuning
from gr_dsk.link.estimation.residual import LEAST_SHARE
from gr_dsk.link.estimation.response import FAINTEST_ARRIVAL, Response
from gr_dsk.link.receiver._policy import CAPTURE_ROOM, DISPENSABLE
from gr_dsk.link.receiver.reception import Outcome
from gr_dsk.link.sync import acquisition, chirps
from gr_dsk.link.sync.search import PilotSearch
from gr_dsk.link.sync.stream import PRECURSOR


class _Common(NamedTuple):
    """`Common` of include/gr_dsk/link/receiver/interface.h, field for field."""

    lead: int
    length: int
    dispensable: int
    capture_room: int
    precursor: int
    hop: int
    lags: int
    most_skew: int
    per_skew: float
    threshold: float
    evident: float
    least_share: float
    faintest_arrival: float
    polynomials: tuple[int, int]


class _Scheme(NamedTuple):
    rows: IntArray
    n_doppler: int
    phases: ComplexArray
    least_information: float
    echo_share: float
    packet_bytes: int
    places: IntArray
    decoder: object


class _Sender(NamedTuple):
    training: ComplexArray
    headers: ComplexArray
    carriers: tuple[ComplexArray, ...]
    whitening: IntArray


class _Setup(NamedTuple):
    search: object
    scorer: object
    tuning: BurstTuning
    flattening: Flattening
    header_rows: IntArray
    schemes: tuple[_Scheme, ...]
    senders: tuple[_Sender, ...]
    headers: int
    common: _Common


@functools.lru_cache(maxsize=8)
def kernel_setup(kernels: Any, users: int, antennas: int, rolloff: float) -> Any:
    """Return what starts receivers and decodes captures. `kernels` must be those in use."""
    senders = tuple(
        _Sender(
            training(user),
            headers(user),
            tuple(scheme.carrier(user) for scheme in SCHEMES),
            version1.whitening(user),
        )
        for user in range(users)
    )
    setup = _Setup(
        PilotSearch(PACKET_LAYOUT, [sender.training for sender in senders], antennas).engine,
        chirps.scorer(kernels),
        BurstTuning(),
        flattening(rolloff),
        PACKET_LAYOUT.header_rows,
        tuple(map(_described, SCHEMES)),
        senders,
        len(headers(0)),
        _Common(
            LEAD_SYMBOLS,
            PACKET_LAYOUT.burst_symbols,
            DISPENSABLE,
            CAPTURE_ROOM,
            PRECURSOR,
            chirps.HOP,
            chirps.LAGS,
            acquisition.MOST_SKEW,
            acquisition.FREQUENCY_PER_SKEW,
            *acquisition.thresholds(antennas),
            LEAST_SHARE,
            FAINTEST_ARRIVAL,
            POLYNOMIALS,
        ),
    )
    return kernels.receiver_setup(setup)


def as_outcomes(found: list[tuple[Any, ...]]) -> list[Outcome]:
    """Name the fields of what the kernels have found."""
    return [
        Outcome(
            user,
            SCHEMES[scheme] if scheme >= 0 else None,
            packet and Packet(*packet),
            Response(*response),
            *rest,
        )
        for user, scheme, packet, response, *rest in found
    ]


def _described(scheme: Scheme) -> _Scheme:
    layout, code = scheme.layout, scheme.code if isinstance(scheme, Version2) else None
    return _Scheme(
        layout.data_rows,
        layout.n_doppler,
        layout.phases,
        scheme.least_information,
        scheme.echo_share,
        HEADER_BYTES + scheme.max_payload + CRC_BYTES,
        code.data_positions if code else version1.PLACES,
        code and code.decoder(),
    )
