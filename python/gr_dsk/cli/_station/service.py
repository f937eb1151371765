"""Runs a station and its bridge in one thread, while the main thread prints.

A terminal or a pipe that is not read therefore never holds up the network.
"""

import argparse
import os
import queue
import time
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field

from threadpoolctl import threadpool_limits

from gr_dsk import network
from gr_dsk.cli._common import options
from gr_dsk.cli._common.console import stop_signals, warn
from gr_dsk.cli._station.bridge import Bridge
from gr_dsk.cli._station.radios import on_radios
from gr_dsk.cli._station.report import Display, Report, make_report
from gr_dsk.link import BurstFormat

_REPORT_INTERVAL_S = 1.0
_QUEUED_REPORTS = 60
_POLL_S = 0.1
_NO_SAMPLES_S = 10.0


@dataclass
class _Service:
    """What the station's thread does between two batches of samples, and leaves for printing."""

    station: network.BaseStation | network.Node
    bridge: Bridge
    radio_counts: dict[str, Counter[str]] = field(default_factory=dict)
    news: queue.Queue[Report | str] = field(default_factory=lambda: queue.Queue(_QUEUED_REPORTS))
    error: Exception | None = None
    served_at: float = field(default_factory=time.monotonic)
    _reported: tuple[float, float] | None = None  # by the computer's clock and the station's
    _advised: int = 0

    def serve(self) -> None:
        try:
            self._serve()
        except Exception as error:
            self.say(error)

    def say(self, news: Report | str | Exception) -> None:
        if isinstance(news, Exception):
            self.error = self.error or news
            return
        try:
            self.news.put_nowait(news)
        except queue.Full:
            self.bridge.counts["reports_dropped"] += 1

    def _serve(self) -> None:
        self.served_at = time.monotonic()
        for datagram in self.station.take():
            self.bridge.deliver(datagram)
        self.bridge.poll()
        if not self._reported:
            self._report(speed=1)
        elif (elapsed := self.served_at - self._reported[0]) >= _REPORT_INTERVAL_S:
            self._report(speed=(self.station.time - self._reported[1]) / elapsed)

    def _report(self, speed: float) -> None:
        self._reported = self.served_at, self.station.time
        for advice in list(self.bridge.advice.values())[self._advised :]:
            self._advised += 1
            self.say(advice)
        given_up = Counter(r.address for r in self.station.take_receipts() if not r.confirmed)
        for address, count in given_up.items():
            end = "the base" if isinstance(self.station, network.Node) else f"node {address}"
            self.say(f"reliable datagrams that {end} has not confirmed: {count}")
        self.say(make_report(self.station, self.bridge, self.radio_counts, speed))


def run_station(
    args: argparse.Namespace,
    station: network.BaseStation | network.Node,
    fmt: BurstFormat,
    bridge: Bridge,
) -> int:
    """Run until Ctrl-C, and return the exit status."""
    service = _Service(station, bridge)
    with stop_signals(), suppress(KeyboardInterrupt), bridge, ExitStack() as stack:
        display = Display(stack.enter_context(open(os.dup(1), "w")), args.json, args.quiet)
        # BLAS's own threads would spin after each small product.
        stack.enter_context(threadpool_limits(1, user_api="blas"))
        if options.is_zeromq(args.radio) and not args.out:
            from gr_dsk.radios.air import on_the_air

            stack.enter_context(on_the_air(args.radio, station, fmt, service.serve, service.say))
        else:
            stack.enter_context(on_radios(args, station, fmt, service.serve, service.radio_counts))
        _print_news(service, display, args)
    return 0


def _print_news(service: _Service, display: Display, args: argparse.Namespace) -> None:
    def tell(text: str) -> None:
        display.erase()
        warn(text)

    warned_of = None
    while not service.error:
        try:
            news = service.news.get(timeout=_POLL_S)
        except queue.Empty:
            last = service.served_at
            if last != warned_of and time.monotonic() > last + _NO_SAMPLES_S:
                warned_of = last
                tell(f"no samples come from {args.radio}; check that it is connected and running")
            continue
        if isinstance(news, str):
            tell(news)
            continue
        for event in news["events"]:
            if not (args.quiet and event["kind"] == "joined"):
                tell(event["text"])
        display.show(news)
    raise service.error
