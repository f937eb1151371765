"""Far carriers, lost samples, crowded slots and pauses, for the tuned and the textbook receiver."""

import pickle

import numpy as np
import pytest
from scenes import RATE, lost, scene, strangers
from slots import BURST, FMT, delivered, needs_kernels, noisy, payload

from gr_dsk.channel import complex_noise
from gr_dsk.experiments import Scenario, simulate
from gr_dsk.link import MODES, BurstFormat, StreamReceiver, build_burst, receive

pytestmark = needs_kernels


@pytest.fixture(params=["tuned", "textbook"])
def either(request, monkeypatch):
    monkeypatch.setenv("GR_DSK_RECEIVER", request.param.removeprefix("tuned"))


def burst(fmt, user, sequence, hertz=0.0):
    turns = np.exp(2j * np.pi * hertz / RATE * np.arange(BURST)).astype("c8")
    return build_burst(payload(user, sequence, fmt), fmt, user, sequence) * turns


@pytest.mark.parametrize(
    ("mode", "kilohertz", "late"),
    [
        ("robust", (-85, 85), 0),
        ("normal", (-110, 105), 7),
        (None, (10, 160), 20),
        ("fast", (384, 200), 9),
        ("normal", (-384, 384, 0), 2),
    ],
)
def test_users_of_one_slot_may_be_anywhere_within_the_carrier_limit(either, mode, kilohertz, late):
    fmt, rng, slots = BurstFormat(mode=mode), np.random.default_rng(0), []
    for n in range(6):
        users = (
            np.pad(burst(fmt, user, n, 1e3 * khz), (500 + late * user, 2000 - late * user))
            for user, khz in enumerate(kilohertz)
        )
        slots.append(sum(own * np.exp(2j * np.pi * rng.random()) for own in users))
    found = delivered(receive(noisy(np.concatenate(slots), 22, fmt), FMT), fmt)
    assert found == [(n, user) for n in range(6) for user in range(len(kilohertz))]


@pytest.mark.parametrize("mode", [None, "robust", "fastest"])
def test_a_carrier_may_step_between_bursts(either, mode):
    fmt = BurstFormat(mode=mode)
    kilohertz = [0, 0, 15, 60, -80, 100, 330, 30, -384, -384, 384]
    sent = np.concatenate([burst(fmt, 2, n, 1e3 * khz) for n, khz in enumerate(kilohertz)])
    receptions = receive(noisy(np.pad(sent, 500), 24, fmt), FMT)
    assert delivered(receptions, fmt) == [(n, 2) for n in range(len(kilohertz))]
    hertz = [own.carrier_offset_hz for own in receptions]
    np.testing.assert_allclose(hertz, np.multiply(kilohertz, 1e3), atol=50)


@pytest.mark.parametrize("pause", [0, 2 * BURST])
@pytest.mark.parametrize(("head", "tail"), [(0.45, 0.55), (0.35, 0.62), (0.5, 0.51)])
def test_packets_stay_in_order_where_samples_were_lost(either, head, tail, pause):
    """Enough is left of bursts 1 and 3 for both to decode, and 3 then seems to start first."""
    fmt = BurstFormat(mode="robust")
    parts = [burst(fmt, 5, n) for n in (0, 1, 3, 4)]
    parts[1], parts[2] = parts[1][: int(head * BURST)], parts[2][int(tail * BURST) :]
    samples = noisy(np.concatenate([parts[0], np.zeros(pause), *parts[1:]]), 20, fmt)
    assert delivered(receive(samples, FMT), fmt) == [(n, 5) for n in (0, 1, 3, 4)]


def test_24_users_of_version_1_share_a_slot():
    """In the fourth of these slots, five users are found only once the others are cancelled."""
    channel = {"channel": "EVA", "fixed_powers": True, "speed": 500, "carrier_offset": 10e3}
    point = Scenario(link=True, users=24, snr=17, snr_per="payload-bit", genie=False, **channel)
    (result,) = simulate([point], frames=6, seed=0, workers=1)
    assert (result.packets, result.packets_lost) == (144, 0)


@pytest.mark.parametrize(("users", "snr_db"), [(2, 25), (4, 14), (8, 14)])
def test_a_pause_hardly_moves_the_snr(either, users, snr_db):
    """The bursts that have only begun at the pause are not noise."""
    starts = np.arange(users) * BURST / users
    samples, sent = scene(["normal"] * users, snr_db, 4, starts=starts)
    steady = {(own.user, own.sequence): own.snr_db for own in receive(samples, FMT, users)}
    receiver = StreamReceiver(FMT, users)
    found = receiver.push(samples[:, : int(3.15 * BURST)]) + receiver.flush()
    assert len(found) > 2 * users
    assert lost(found, sent) == len(sent) - len(found)
    assert max(abs(own.snr_db - steady[own.user, own.sequence]) for own in found) < 1


@pytest.mark.parametrize(
    ("mode", "snr_db", "load", "options"),
    [
        ("normal", 11, 8, {}),
        ("normal", 8, 8, {"spread_db": 25}),
        ("robust", 6, 2, {"most_hz": 384e3}),
    ],
)
def test_strangers_whom_nobody_expects(mode, snr_db, load, options):
    samples, sent = strangers(mode, snr_db, 80, load, **options)
    assert lost(receive(samples, FMT, 32), sent) <= 1


def test_a_user_whose_chirps_go_with_a_stronger_ones_is_found_beneath(either):
    fmt = BurstFormat(mode="normal")
    weak = [np.roll(burst(fmt, 17 + n, 0, 9e3 * n - 18e3), 4 * n) for n in range(5)]
    slots = [np.pad(10 * burst(fmt, 0, n) + own, 900) for n, own in enumerate(weak)]
    found = delivered(receive(noisy(np.concatenate(slots), 3, fmt), FMT, 32), fmt)
    assert found == [own for n in range(5) for own in ((n, 0), (0, 17 + n))]


def test_a_burst_whose_carrier_drifts_too_fast_is_still_reported():
    """It sweeps over seven Doppler aliases, which moves both chirps the same way."""
    sent = np.pad(burst(BurstFormat(mode="normal"), 3, 0), 3000)
    sweep = np.exp(1j * np.pi * 0.029 / 2 / BURST * (np.arange(len(sent)) - len(sent) / 2) ** 2)
    assert [(own.user, own.payload) for own in receive(noisy(sent * sweep, 25), FMT)] == [(3, None)]


def test_a_prompt_receiver_does_not_wait_for_the_bursts_that_overlap(either):
    samples, sent = scene(["normal"] * 4, 14, 4)
    quiet = complex_noise(BURST, samples[0, -500:].var(), np.random.default_rng(0))
    samples, receiver, waits = np.append(samples, quiet), StreamReceiver(FMT, 4), []
    receiver.prompt = True
    for end in range(2000, len(samples), 2000):
        found = receiver.push(samples[end - 2000 : end])
        waits += [(end - sent[own.user, own.sequence][1]) / BURST - 1 for own in found]
    assert len(waits) == len(sent)
    assert max(waits) < 0.65


@pytest.mark.parametrize("starts", [None, np.arange(8) * 3], ids=["no clock", "one slot"])
def test_the_textbook_receiver_separates_eight_users(starts, monkeypatch):
    monkeypatch.setenv("GR_DSK_RECEIVER", "textbook")
    samples, sent = scene(["normal"] * 8, 6, 3, starts=starts)
    receiver = StreamReceiver(FMT, 8)
    found = receiver.push(samples) + receiver.finish()
    assert lost(found, sent) == 0
    assert +receiver.counts == {}
    per_channel_bit = 6 - BurstFormat(mode="normal").overhead_db
    assert np.mean([own.snr_db for own in found]) == pytest.approx(per_channel_bit, abs=0.5)


def test_without_kernels_every_format_is_read_and_a_stranger_is_counted(monkeypatch):
    monkeypatch.setenv("GR_DSK_KERNELS", "numpy")
    formats = [*(BurstFormat(mode=mode) for mode in MODES), FMT, BurstFormat(fec=False)]
    sent = [burst(fmt, 1, n) for n, fmt in enumerate(formats)] + [burst(FMT, 9, 0)]
    receiver = StreamReceiver(FMT, 2)
    found = receiver.push(noisy(np.concatenate(sent), 22)) + receiver.finish()
    assert [own.payload for own in found] == [payload(1, n, fmt) for n, fmt in enumerate(formats)]
    assert +receiver.counts == {"unclaimed": 1}
    assert receiver.input_counts.captures == 7


def test_the_textbook_receiver_reports_an_overload(monkeypatch):
    monkeypatch.setenv("GR_DSK_RECEIVER", "textbook")
    samples, sent = scene(["fastest"] * 7, 20, 1, starts=np.arange(7) * 500)
    receiver = StreamReceiver(FMT, 7)
    found = receiver.push(samples) + receiver.finish()
    assert lost(found, sent) == len(found) == receiver.counts["overloaded"] == 7


def test_an_unknown_receiver_is_refused(monkeypatch):
    monkeypatch.setenv("GR_DSK_RECEIVER", "mine")
    with pytest.raises(ValueError, match="unset it, or set it to textbook"):
        StreamReceiver(FMT)


def test_a_format_that_has_been_used_can_go_to_another_process():
    fmt = BurstFormat(mode="fast")
    sent = burst(fmt, 0, 0)
    assert delivered(receive(sent, fmt), fmt) == [(0, 0)]
    np.testing.assert_array_equal(burst(pickle.loads(pickle.dumps(fmt)), 0, 0), sent)
