"""Each reason why nothing decodes is told from the others, and measured."""

import numpy as np
import pytest
import scipy.signal

from gr_dsk import instruction_set
from gr_dsk.channel import ChannelModel, FadingChannel, Interference, complex_noise
from gr_dsk.link import BurstFormat, build_burst
from gr_dsk.link.diagnosis import Cause, Settings, Watchdog, diagnose

pytestmark = pytest.mark.skipif(instruction_set() == "numpy", reason="too slow without kernels")
FMT = BurstFormat()
RATE = FMT.sample_rate
STRETCH = 1 << 20


def sent(fmt=FMT, user=0, count=4, profile="EVA", antennas=1):
    """Bursts of power 1, at 500 km/h."""
    bursts = np.concatenate([build_burst(bytes(40), fmt, user, n) for n in range(count)])
    model = ChannelModel(profile, 500, sample_rate=fmt.sample_rate, antennas=antennas)
    return FadingChannel(model, 1).process(np.pad(bursts / bursts.std(), 3000))


def noisy(samples, power=0.5):
    return samples + complex_noise(samples.shape, power, np.random.default_rng(1))


def shifted(samples, hertz, rate=RATE):
    return samples * np.exp(2j * np.pi * hertz / rate * np.arange(len(samples)))


def found(samples, rate=RATE, **settings):
    rows = np.atleast_2d(samples)
    findings = diagnose(rows, Settings(FMT, rate, range(8), len(rows), **settings))
    return {finding.cause: finding.value for finding in findings}


def test_what_decodes_has_no_fault():
    assert found(noisy(sent())) == {}
    assert found(shifted(noisy(sent()), 1e6).conj(), offset_hz=1e6, swapped=True) == {}


@pytest.mark.parametrize("mode", [None, "robust", "fast"])
def test_swapped_i_and_q(mode):
    assert found(1j * noisy(sent(BurstFormat(mode=mode))).conj()) == {Cause.SWAPPED: 1}


def test_a_swap_too_many():
    assert found(noisy(sent()), swapped=True) == {Cause.SWAPPED: 0}


@pytest.mark.parametrize("hertz", [500e3, -1.234e6])
def test_a_far_off_carrier(hertz):
    assert found(shifted(noisy(sent()), hertz)) == {Cause.CARRIER: pytest.approx(hertz, abs=2.5e3)}


def test_a_lone_burst_off_the_centre_of_a_wide_recording():
    wide = np.pad(scipy.signal.resample_poly(sent(count=1, profile="AWGN"), 125, 48), 300_000)
    assert found(noisy(shifted(wide, 4e6, 20e6)), 20e6) == {Cause.CARRIER: 4e6}


@pytest.mark.parametrize("rate", [3, 8])
def test_other_samples_a_symbol(rate):
    assert found(noisy(sent(BurstFormat(rate)))) == {Cause.RATE: rate}


@pytest.mark.parametrize(("up", "down"), [(125, 96), (625, 768)], ids=["10M", "6.25M"])
@pytest.mark.parametrize("profile", ["AWGN", "EVA"])
def test_another_sample_rate(up, down, profile):
    samples = noisy(scipy.signal.resample_poly(sent(profile=profile), up, down), 0.1)
    assert found(samples) == {Cause.RATE: pytest.approx(2 * up / down, rel=1e-6)}


@pytest.mark.parametrize(("antennas", "profile"), [(2, "AWGN"), (2, "EVA"), (4, "EVA")])
def test_forgotten_antennas(antennas, profile):
    samples = noisy(sent(profile=profile, antennas=antennas)).T.ravel()
    assert found(samples) == {Cause.ANTENNAS: antennas}


def test_an_antenna_too_many():
    assert found(noisy(sent()).reshape(-1, 2).T) == {Cause.ANTENNAS: 1}


def test_a_user_who_is_not_listened_to():
    assert found(noisy(sent(user=9))) == {Cause.USER: 9}


def test_several_faults_at_once():
    samples = shifted(noisy(sent(BurstFormat(4), 31, profile="AWGN")), 2e6, 2 * RATE).conj()
    assert found(samples) == {Cause.SWAPPED: 1, Cause.RATE: 4, Cause.CARRIER: 2e6, Cause.USER: 31}


@pytest.mark.parametrize(
    "other",
    [
        {"narrowband_power": 300, "narrowband_width_hz": 2.5e6, "narrowband_hz": 4e5},
        {"narrowband_power": 10, "narrowband_width_hz": 5e6},
        {"pulse_power": 1000, "pulse_s": 3e-4, "pulse_duty": 0.7},
    ],
    ids=["wide", "wider", "pulsed"],
)
def test_interference_that_is_too_much(other):
    samples = Interference(seed=1, **other).process(noisy(sent(BurstFormat(mode="fast"))))
    assert list(found(samples)) == [Cause.INTERFERENCE]


def test_bursts_that_are_too_weak():
    assert list(found(noisy(sent(BurstFormat(mode="fast"), profile="AWGN"), 10))) == [Cause.WEAK]


def test_a_signal_that_is_not_dsk_though_it_has_our_spectrum():
    qpsk = scipy.signal.upfirdn(
        FMT.pulse, 1j ** np.random.default_rng(0).integers(4, size=70_000), 2
    )
    (finding,) = diagnose(shifted(noisy(qpsk, 0.01), 1e6)[None], Settings(FMT, RATE, range(8)))
    assert finding.cause == Cause.NOT_DSK
    assert "1 MHz above the centre" in finding.text


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda noise: noise, Cause.NOISE),
        (lambda noise: 1e-9 * (noise + 30), Cause.NOISE),
        (lambda noise: scipy.signal.lfilter(scipy.signal.firwin(63, 0.8), 1, noise), Cause.NOISE),
        (lambda noise: 0 * noise, Cause.SILENCE),
        (lambda noise: np.nan * noise, Cause.SILENCE),
        (lambda noise: noise[:100], Cause.TOO_SHORT),
    ],
    ids=["noise", "faint, with DC", "a radio's filter", "zeros", "NaN", "short"],
)
def test_no_signal(change, cause):
    assert list(found(change(noisy(np.zeros(150_000))))) == [cause]


class Run:
    """A watchdog whose every diagnosis is waited for, and counted."""

    def __init__(self, monkeypatch):
        self.packets, self.diagnoses, self.said = 0, 0, []
        self.watchdog = Watchdog(Settings(FMT, RATE, range(8)), lambda: self.packets, self.report)
        monkeypatch.setattr("threading.Thread.start", self.start_in_line())
        monkeypatch.setattr("threading.Thread.join", lambda thread: None)

    def start_in_line(self):
        def start(thread):
            self.diagnoses += 1
            thread.run()

        return start

    def report(self, findings):
        self.said += [finding.cause for finding in findings]

    def push(self, samples, times=1):
        for _ in range(times):
            self.watchdog.push(samples[None])


def test_the_watchdog_is_seldom_busy_on_noise_and_speaks_when_a_sender_starts(monkeypatch):
    run, noise = Run(monkeypatch), noisy(np.zeros(STRETCH, np.complex64))
    run.push(noise, 70)
    assert (run.diagnoses, run.said) == (6, [Cause.NOISE])
    run.push(noise + np.resize(sent(user=9), STRETCH), 3)
    assert (run.diagnoses, run.said) == (7, [Cause.NOISE, Cause.USER])
    run.push(noise)
    assert [finding.cause for finding in run.watchdog.finish()] == [Cause.USER]


def test_the_watchdog_rests_while_packets_come_and_takes_a_pause_for_no_fault(monkeypatch):
    run, noise = Run(monkeypatch), noisy(np.zeros(STRETCH, np.complex64))
    for run.packets in range(1, 5):
        run.push(noise, 10)
    assert run.diagnoses == 0
    run.push(noise, 7)
    assert (run.diagnoses, run.said, run.watchdog.finish()) == (1, [], [])
