"""What ``gr-dsk rx`` reports: each user's file, and why packets were lost."""

import math
from pathlib import Path
from typing import Any

from gr_dsk.cli._rx.remedies import Remedies
from gr_dsk.link.diagnosis import NO_DSK, Cause, explain
from gr_dsk.link.receiver.margin import fastest_mode
from gr_dsk.link.transport.files import VERSION, Reassembler
from gr_dsk.radios import RadioSource
from gr_dsk.radios.listener import Inbox, Listener

Summary = dict[str, Any]

_LISTED_RANGES = 12
_FAILING = (Cause.WEAK, Cause.DISTORTION)
_SILENCE = 1e-6
_HEAVY_CLIPPING = 0.01


def summarize(
    listener: Listener, radio: RadioSource | None, flaws: list[str], remedies: Remedies
) -> Summary:
    """Build the object that --json prints."""
    inboxes, receiver, fmt = listener.inboxes, listener.receiver, listener.fmt
    seen, counts, dropped = receiver.input_counts, receiver.counts, listener.dropped
    overflows, lost = (radio.counts[key] if radio else 0 for key in ("overflows", "lost_samples"))
    users = [
        _describe(user, inbox, receiver.failed_by_user[user]) for user, inbox in inboxes.items()
    ]
    problems = list(flaws)
    if not (heard := any(inbox.packets for inbox in inboxes.values())):
        problems = [f"nothing decoded: {_why_nothing(listener, remedies, flaws)}"]
    else:
        problems += [text for user in users if (text := _complaint(user, inboxes[user["user"]]))]
        # These losses have their own lines below.
        known = ("overloaded", "shed", "later_version", "internal_error")
        explained = overflows or dropped or any(counts[key] for key in known)
        if not (explained or (remedies.reader and remedies.reader.wrong_sign)):
            problems += _why_some(listener, remedies, users)
    problems += renamed([inbox.file for inbox in inboxes.values()])
    for user, inbox in inboxes.items():
        file = inbox.file
        if file.too_far:
            problems.append(
                f"user {user}: left out {file.too_far} packet(s) that lie over {file.max_gap} "
                "bytes beyond what has come; raise --max-gap if the file is that large"
            )
    if counts["later_version"] and heard:
        problems.append(_later_version(counts["later_version"]))
    if counts["incomplete"]:
        problems.append(
            f"dropped {counts['incomplete']} PDU(s) that lost a burst: send in a more robust mode"
        )
    if counts["overloaded"]:
        problems.append(
            f"overloaded: lost {_bursts(counts['overloaded'])} among too many at once; use fewer "
            "senders, --mode robust, or another antenna"
        )
    if counts["shed"]:
        problems.append(f"shed {_bursts(counts['shed'])}: {remedies.slower}")
    if overflows:
        problems.append(
            f"the radio overflowed {overflows} time(s), and lost {lost or 'some'} samples: "
            + remedies.slower
        )
    if dropped:
        problems.append(f"{dropped} packets were dropped: the output was read too slowly")
    return {
        "version": 1,
        "ok": all_complete(users) and not overflows,
        "duration_s": seen.samples / fmt.sample_rate,
        "peak": _finite(seen.peak),
        "clipped_samples": max(listener.watchdog.clipped, seen.clipped_samples),
        "bad_samples": seen.bad_samples,
        "bursts": seen.captures,
        "shed_bursts": counts["shed"],
        "overloaded_bursts": counts["overloaded"],
        "later_version_bursts": counts["later_version"],
        "incomplete_pdus": counts["incomplete"],
        "dropped_packets": dropped,
        "overflows": overflows,
        "lost_samples": lost,
        "radio": vars(radio.tuning) if radio else None,
        "users": users,
        "problems": problems,
    }


def renamed(files: list[Reassembler]) -> list[str]:
    """Say where each file now is that had the name of one of these."""
    return [
        f"the earlier {f.target} differs, and is kept as {f.earlier}" for f in files if f.earlier
    ]


def all_complete(users: list[Summary]) -> bool:
    """Tell whether someone was heard, and every file that was heard is intact."""
    return {user["status"] for user in users} - {"silent"} == {"complete"}


def table(summary: Summary) -> str:
    """Lay out the users that were heard, and name those that were not."""
    lines = [
        "user  packets  failed  SNR (dB)  offset (Hz)  mode       margin (dB)  carries     bytes"
        "  file"
    ]
    for user in summary["users"]:
        if user["status"] != "silent":
            snr, offset = user["snr_db"], user["carrier_offset_hz"]
            margin, version = user["margin_db"], user["burst_version"]
            mode = user["mode"] or (f"version {version}" if version else "-")
            lines.append(
                f"{user['user']:4}  {user['packets']:7}  {user['failed']:6}  "
                f"{'-' if snr is None else f'{snr:.1f}':>8}  "
                f"{'-' if offset is None else f'{round(offset):+}':>11}  {mode:9}  "
                f"{'-' if margin is None else f'{margin:+.1f}':>11}  "
                f"{user['fastest_mode'] or '-':7}  {user['bytes']:8}  "
                + ": ".join(filter(None, (user["file"], user["status"])))
            )
    if silent := [str(user["user"]) for user in summary["users"] if user["status"] == "silent"]:
        lines.append(f"not heard: user {', '.join(silent)}")
    return "\n".join(lines)


def _describe(user: int, inbox: Inbox, failed: int) -> Summary:
    file, latest = inbox.file, inbox.latest
    if file.intact and not file.second_file:
        status = "complete"
    elif not inbox.packets and not failed:
        status = "silent"
    else:
        status = "incomplete" if file.missing else "mixed"
    return {
        "user": user,
        "status": status,
        "file": str(file.target) if file.started and isinstance(file.target, Path) else None,
        "bytes": file.received,
        "size": file.size,
        "missing": file.missing if status != "silent" else [],
        "packets": inbox.packets,
        "failed": failed,
        "snr_db": _finite(inbox.snr_db_sum / inbox.packets) if inbox.packets else None,
        "carrier_offset_hz": _finite(inbox.offset_hz_sum / inbox.packets)
        if inbox.packets
        else None,
        "burst_version": latest.version if latest else None,
        "mode": latest.mode if latest else None,
        "margin_db": _finite(inbox.margins_db[latest.mode]) if latest else None,
        "fastest_mode": fastest_mode(inbox.margins_db) if latest else None,
    }


def _later_version(count: int) -> str:
    return f"found {_bursts(count)} of a later version than this release reads; upgrade gr-dsk here"


def _bursts(count: int) -> str:
    return f"{count} burst{'s' * (count != 1)}"


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _complaint(user: Summary, inbox: Inbox) -> str | None:
    who, file = f"user {user['user']}", inbox.file
    if user["status"] in ("complete", "silent"):
        return None
    if not inbox.packets:
        return f"{who}: {_bursts(user['failed'])} and no good CRC"
    if not file.started and not file.too_far:
        return (
            f"{who}: its packets are not a version {VERSION} file transfer; "
            "send with `gr-dsk tx` of this release, or receive with the DSK Receiver block"
        )
    if user["status"] == "mixed" or file.second_file:
        kept = "the first is intact" if file.intact else "what was kept is not to be trusted"
        return f"{who} sent more than one file, and {kept}; run rx once for each file"
    ranges = [
        f"{start} to the end" if end is None else f"{start}-{end - 1}"
        for start, end in user["missing"][:_LISTED_RANGES]
    ]
    if (more := len(user["missing"]) - _LISTED_RANGES) > 0:
        ranges.append(f"and {more} more ranges that --json lists")
    return f"{who} is incomplete, missing bytes {', '.join(ranges)}"


def _why_some(listener: Listener, remedies: Remedies, users: list[Summary]) -> list[str]:
    """Say why packets were lost or, if none was, what costs them much of their margin."""
    incomplete = [
        user["user"]
        for user in users
        if user["status"] == "incomplete"
        and ((file := listener.inboxes[user["user"]].file).started or not user["packets"])
        and not file.too_far
    ]
    findings = listener.review.finish(incomplete, listener.watchdog.clipped_share)
    lead = "packets were lost: " * bool(incomplete)
    return [lead + explain(findings, remedies.of)] if findings else []


def _why_nothing(listener: Listener, remedies: Remedies, flaws: list[str]) -> str:
    receiver, fmt = listener.receiver, listener.fmt
    findings = listener.watchdog.finish()
    seen, counts = receiver.input_counts, receiver.counts
    span = f"{seen.samples / fmt.sample_rate:.3g} s"
    # Floats may pass full scale unharmed, as in a sum of recordings.
    summed = seen.peak > 1 and seen.captures > 0
    if findings and findings[0].cause is Cause.DATATYPE:
        return explain(findings, remedies.of)  # any flaw is only its symptom
    if others := sorted(receiver.packets_by_user.keys() - set(listener.inboxes)):
        cause = f"the only packets are from user {', '.join(map(str, others))}; check --user"
    elif counts["later_version"]:
        cause = _later_version(counts["later_version"])
    elif counts["internal_error"]:
        cause = "the decoder failed, as logged above; run `gr-dsk doctor`, and report it as a bug"
    elif seen.samples == 0:
        cause = "no samples arrived; check that the sender is running, and its address"
    elif seen.bad_samples > seen.samples / 1000 or seen.peak > 1e9:
        cause = "the samples hold NaN or absurd values, so they are not floats; check --format"
    elif findings and findings[0].cause not in (*NO_DSK, *_FAILING):
        cause = explain(findings, remedies.of)
    elif seen.samples < 0.99 * fmt.burst_samples:
        cause = f"the input is truncated: {span} is shorter than one burst; record for longer"
    elif seen.peak < _SILENCE:
        cause = f"{span} of silence; check the cable, the antenna port and the gain"
    elif seen.clipped_samples > _HEAVY_CLIPPING * seen.samples and not summed:
        cause = (
            f"{min(1, seen.clipped_samples / seen.samples):.0%} of the samples are clipping; "
            "lower the gain or add attenuation, and check --format"
        )
    elif failed := counts["failed"]:
        weak = [finding for finding in findings if finding.cause in _FAILING]
        advice = explain(weak, remedies.of) or "raise the signal level, and check the clocks"
        cause = f"found {_bursts(failed)}, and none passed its CRC: {advice}"
    elif findings:
        lead = f"no DSK burst in {span}: " if findings[0].cause in NO_DSK else ""
        cause = lead + explain(findings, remedies.of)
    else:
        cause = f"no packet in {span}, and no cause was found; add --plot to see the spectrum"
    return "; ".join([cause, *flaws])
