"""The receiver with nothing known: its losses, its estimates, and what cheap radios do to it."""

import numpy as np
import pytest
from slots import FMT, POWER, delivered, needs_kernels, noisy, receive, stream

from gr_dsk.channel import ChannelModel, FadingChannel, Impairments
from gr_dsk.experiments import Scenario, simulate
from gr_dsk.link import BurstFormat

pytestmark = needs_kernels


def faded(samples, seed, profile="EVA", **options):
    model = ChannelModel(profile, **{"speed_kmh": 500, "sample_rate": FMT.sample_rate, **options})
    return FadingChannel(model, seed).process(samples)


def shifted(samples, hertz):
    return Impairments(carrier_offset_hz=hertz).process(samples)


@pytest.mark.parametrize(
    ("users", "frames", "offsets"),
    [(1, 250, {"carrier_offset": 50e3}), (8, 60, {"carrier_offset": 10e3})],
)
def test_within_1_db_of_the_receiver_that_knows_the_channel(users, frames, offsets):
    """Both see the same channels. Missed bursts count as errors."""
    points = [
        Scenario(
            link=True, channel="EVA", speed=500, users=users, snr=snr, genie=snr < 8, **offsets
        )
        for snr in (7.5, 8.5)
    ]
    known, blind = simulate(points, frames=frames, seed=1, workers=1)
    assert 4e-4 < known.genie_ber < 3e-3
    assert blind.ber < known.genie_ber


@pytest.mark.parametrize("hertz", [-50e3, -7001.0, 0.0, 50e3])
@pytest.mark.parametrize("ppm", [-20, 20])
def test_a_lone_user_is_measured(hertz, ppm):
    faults = Impairments(carrier_offset_hz=hertz, clock_ppm=ppm, delay=1235)
    samples = np.append(faults.process(0.1 * stream(2, 6)), faults.flush())
    first, second = receive(noisy(samples, 32))
    assert delivered([first, second]) == [(0, 6), (1, 6)]
    assert first.snr_db == pytest.approx(12, abs=0.5)
    assert first.power_db == pytest.approx(10 * np.log10(POWER) - 20, abs=0.5)
    assert first.carrier_offset_hz == pytest.approx(hertz, abs=30)
    assert abs(first.sample_offset - 1235) <= 1


def test_a_slot_names_its_users_and_measures_each():
    truth = {1: (-16, -10e3, 0), 4: (16, 10e3, 10), 5: (0, 3e3, 25), 19: (6, -500, 3)}
    samples = sum(
        shifted(np.pad(stream(1, user), (100 + late, 100 - late)), hertz) * 10 ** (gain_db / 20)
        for user, (late, hertz, gain_db) in truth.items()
    )
    receptions = receive(noisy(samples, 10), users=32)
    assert delivered(receptions) == [(0, user) for user in truth]
    for found, (late, hertz, gain_db) in zip(receptions, truth.values(), strict=True):
        assert found.sample_offset == 100 + late
        assert found.carrier_offset_hz == pytest.approx(hertz, abs=30)
        assert found.snr_db == pytest.approx(10 + gain_db, abs=0.8)


def test_the_paths_are_those_of_the_channel():
    sent, bin_hz = np.pad(stream(1), (0, 40)), FMT.doppler_bin_hz
    samples = 0.8 * shifted(sent, 3 * bin_hz) + 0.5j * shifted(np.roll(sent, 14), -5 * bin_hz)
    (found,) = receive(noisy(samples, 20))
    paths = found.paths
    assert paths.delay[:2].tolist() == [0, 7]
    hertz = found.carrier_offset_hz + paths.doppler[:2] * bin_hz
    np.testing.assert_allclose(hertz, [3 * bin_hz, -5 * bin_hz], atol=25)
    np.testing.assert_allclose(np.abs(paths.gain[:2]), [0.8, 0.5], atol=0.03)


@pytest.mark.parametrize("users", [1, 8])
def test_without_any_noise_there_are_no_phantom_users(users):
    receptions = receive(sum(stream(12, user) for user in range(users)), users=16)
    assert len(receptions) == len(delivered(receptions)) == 12 * users


def test_a_plain_sum_of_users_needs_no_code():
    fmt = BurstFormat(fec=False)
    samples = noisy(sum(stream(12, user, fmt) for user in range(8)), 20)
    assert len(delivered(receive(samples), fmt)) == 12 * 8


@pytest.fixture(scope="module", params=[1, 8], ids=["1 user", "8 users"])
def uplink(request):
    """Three slots on EVA at 500 km/h and 14 dB, with an RMS of 0.25."""
    users = request.param
    samples = noisy(sum(shifted(faded(stream(3, u), u), 2e3 * u - 7e3) for u in range(users)), 14)
    return 0.25 * samples / samples.std(), [(n, user) for n in range(3) for user in range(users)]


@pytest.mark.parametrize(
    "faults",
    [
        {"dc": 0.25},
        {"dc": 5j},
        {"iq_gain_db": 1, "iq_phase_deg": 3},
        {"phase_noise_hz": 100},
        {"bits": 8},
        {"clip": 0.35},
        {"tone_amplitude": 0.25, "tone_hz": 700_123},
        {"tone_amplitude": 2.5, "tone_hz": -1.2e6},
        {"dc": 0.25, "iq_gain_db": 1, "iq_phase_deg": 3, "phase_noise_hz": 30, "bits": 8}
        | {"tone_amplitude": 0.2, "tone_hz": 1e5, "clock_ppm": 20},
    ],
    ids="+".join,
)
def test_what_cheap_radios_do(uplink, faults):
    samples, everything = uplink
    assert delivered(receive(Impairments(**faults, seed=1).process(samples))) == everything


@pytest.mark.parametrize("level", [1e-9, 1e-4, 1e-2, 1, 3e4])
def test_no_gain_setting_is_needed(uplink, level):
    samples, everything = uplink
    assert delivered(receive(level * samples)) == everything


@pytest.mark.parametrize(
    ("profile", "options"), [("ETU", {}), ("EPA", {"speed_kmh": 0}), ("TDL-D", {"speed_kmh": 1000})]
)
def test_other_channels(profile, options):
    samples = sum(faded(stream(2, user), user, profile, **options) for user in range(4))
    assert len(delivered(receive(noisy(samples, 18)))) == 8


@pytest.mark.parametrize("gain", [1, 0.05, 20])
def test_a_second_antenna_saves_what_one_loses_whatever_its_gain(gain):
    both = noisy(sum(faded(stream(4, user), user, antennas=2) for user in range(3)), 0.5)
    assert len(delivered(receive(both[0]))) <= 6
    assert len(delivered(receive(both * [[1], [gain]]))) >= 11


def test_a_dead_antenna_does_no_harm():
    samples = noisy(stream(2))
    assert len(delivered(receive(np.stack([0 * samples, samples])))) == 2


@pytest.mark.parametrize(
    "fmt", [BurstFormat(3, 0.2, False), BurstFormat(8, 1.0), BurstFormat(fec=False)], ids=str
)
def test_other_formats_and_either_coding(fmt):
    listener = BurstFormat(fmt.samples_per_symbol, fmt.rolloff, not fmt.fec)
    samples = noisy(np.pad(stream(2, 1, fmt), (5, 0)), 12, fmt)
    assert delivered(receive(samples, fmt=listener), fmt) == [(0, 1), (1, 1)]


def test_a_packet_that_fails_is_reported_without_a_payload():
    (found,) = receive(noisy(stream(1), -2))
    assert (found.user, found.payload, found.sequence) == (0, None, None)
    assert found.snr_db == pytest.approx(-2, abs=1.5)
