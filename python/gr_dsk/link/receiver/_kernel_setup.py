"""Hands the C++ receiver the formats, the users' sequences and the Python receiver's constants."""

from __future__ import annotations

import functools
import importlib
from typing import Any, NamedTuple

import numpy as np

from gr_dsk.arrays import ComplexArray, IntArray
from gr_dsk.link.bursts import version1
from gr_dsk.link.bursts.scheme import CRC_BYTES, HEADER_BYTES, Packet, Scheme
from gr_dsk.link.bursts.schemes import PACKET_LAYOUT, SCHEMES, headers, training
from gr_dsk.link.bursts.version2 import Version2
from gr_dsk.link.estimation.interface import BurstTuning
from gr_dsk.link.estimation.response import Response
from gr_dsk.link.receiver.reception import Report
from gr_dsk.link.sync import acquisition
from gr_dsk.link.sync import chirps as _chirps
from gr_dsk.link.sync.search import PilotSearch

# The kernels ask for a constant of these as "module.NAME", without leading underscores.
_MODULES = """
    ...coding.convolutional ..sync.chirps ..legacy._numpy_capture ._numpy_scheduler ._places
    ._scheduler ..sync.acquisition .cancellation ..bursts.schemes ..bursts.version2 ..bursts.layout
    .live_burst ..estimation.residual ..estimation.response ..sync.search ..sync.stream
"""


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
    header_rows: IntArray
    schemes: tuple[_Scheme, ...]
    senders: tuple[_Sender, ...]
    constants: dict[str, list[float]]


@functools.lru_cache(maxsize=8)
def kernel_setup(kernels: Any, users: int, antennas: int) -> Any:
    """Return what starts schedulers and decodes captures. `kernels` must be those in use."""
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
        _chirps.scorer(kernels),
        BurstTuning(),
        PACKET_LAYOUT.header_rows,
        tuple(map(_described, SCHEMES)),
        senders,
        _constants() | {"thresholds": list(acquisition.thresholds(antennas))},
    )
    return kernels.receiver_setup(setup)


def as_reports(found: list[tuple[Any, ...]]) -> list[Report]:
    """Name the fields of what the kernels have found."""
    return [
        Report(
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


@functools.cache
def _constants() -> dict[str, list[float]]:
    return {
        f"{path.rpartition('.')[2].lstrip('_')}.{name.lstrip('_')}": np.ravel(value).tolist()
        for path in _MODULES.split()
        for name, value in vars(importlib.import_module(path, __package__)).items()
        if name.isupper() and np.asarray(value).dtype.kind in "if"
    }
