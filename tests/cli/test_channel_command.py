"""gr-dsk channel: each flag does to the samples what it says."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import sigmf
from link_support import BURST, FMT, bursts, payloads, random_bytes

from gr_dsk.channel import aclr_db, amplify, evm
from gr_dsk.cli.main import main
from gr_dsk.link import BurstFormat, build_burst, receive


def read(name):
    return np.fromfile(name, np.complex64)


def decibels(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2))


@pytest.fixture
def sent(cli):
    samples = bursts(payloads(3))
    samples.tofile("in.cf32")
    return samples


def test_power_delay_and_carrier_offset_of_each_sender(cli, sent):
    other = bursts(payloads(1, user=1), user=1)
    other.tofile("other.cf32")
    cli("channel in.cf32 other.cf32 -o out.cf32 --power=0,-6 --delay 0,7 --carrier-offset 1k,-2k")
    mix = read("out.cf32")[: len(sent)]
    turns = 2j * np.pi * np.arange(len(sent)) / FMT.sample_rate
    late = np.pad(other, (7, 2 * BURST - 7))
    expected = sent * np.exp(1e3 * turns) + 10 ** (-6 / 20) * late * np.exp(-2e3 * turns)
    gain = np.vdot(expected, mix).real / np.vdot(expected, expected).real
    assert decibels(mix - gain * expected) < decibels(mix) - 50
    assert decibels(mix[:BURST]) == pytest.approx(-15, abs=0.2)


def test_random_starts_lie_within_a_burst_and_beside_each_senders_own_offsets(cli):
    inputs = [bursts(payloads(2, user=user), user=user) for user in range(3)]
    for user, samples in enumerate(inputs):
        samples.tofile(f"{user}.cf32")
    options = "--random-starts --carrier-offset=-40k,0,30k --clock-ppm=-20,0,20 --snr 15"
    starts = []
    for seed in (1, 2):
        assert cli(f"channel 0.cf32 1.cf32 2.cf32 -o out.cf32 -q {options} --seed {seed}").err == ""
        heard = receive(read("out.cf32"), FMT, users=3)
        for user, offset in enumerate((-40e3, 0, 30e3)):
            first, second = (found for found in heard if found.user == user)
            assert [first.payload, second.payload] == list(payloads(2, user=user))
            assert first.carrier_offset_hz == pytest.approx(offset, abs=300)
            starts.append(first.sample_offset)
    assert 0 <= min(starts) < min(starts) + BURST / 4 < max(starts) <= BURST
    assert len(set(starts)) == 6


def test_snr_is_energy_per_channel_bit_over_noise_density(cli, sent):
    cli("channel in.cf32 -o out.cf32 --snr 10")
    mix = read("out.cf32")[: len(sent)]
    noise = mix * np.vdot(sent, sent).real / np.vdot(sent, mix).real - sent
    assert decibels(noise) == pytest.approx(10 * np.log10(FMT.noise_var(10)), abs=0.1)


@pytest.mark.parametrize("samples_per_symbol", [2, 3, 8])
def test_noise_density_does_not_depend_on_the_sample_rate(cli, samples_per_symbol):
    Path("a.bin").write_bytes(b"a")
    cli(f"tx a.bin in.sigmf-meta --samples-per-symbol {samples_per_symbol}")
    cli("channel in.sigmf-meta -o out.cf32 --snr 10")
    sent = read("in.sigmf-data")
    mix = read("out.cf32")[: len(sent)]
    noise = mix * np.vdot(sent, sent).real / np.vdot(sent, mix).real - sent
    # A row is 64 symbols, and carries 6 bits.
    energy_db = decibels(sent) + 10 * np.log10(64 * samples_per_symbol / 6)
    assert energy_db - decibels(noise) == pytest.approx(10, abs=0.7)


@pytest.mark.parametrize(
    ("idle", "beside", "acts_with"),
    [
        ("--speed 300", "", "--profile EVA"),
        ("--carrier 2.45G", "--profile EVA --speed 0", "--profile EVA"),
        ("--delay-spread 3e-7", "--profile EVA", "--profile TDL-A"),
        ("--tone-freq 1M", "", "--tone 0"),
        ("--seed 1k", "--antennas 2", "--snr 9"),
        ("--power 6", "", "--snr 9"),
    ],
)
def test_an_option_is_warned_of_just_when_it_has_no_effect(cli, sent, idle, beside, acts_with):
    sent[:5000].tofile("in.cf32")
    for others, acts in ((beside, False), (acts_with, True)):
        assert cli(f"channel in.cf32 -o without.cf32 -q {others}").err == ""
        err = cli(f"channel in.cf32 -o with.cf32 -q {others} {idle}").err
        assert (f"{idle.split()[0]} has no effect" not in err) == acts
        assert np.allclose(read("with.cf32"), read("without.cf32"), atol=1e-5) != acts


def test_dc_and_tone_are_relative_to_the_mix(cli, sent):
    cli("channel in.cf32 -o out.cf32 --level -20 --dc 0 --tone -3 --tone-freq 1M")
    mix = read("out.cf32")
    tone = np.mean(mix * np.exp(-2j * np.pi * 1e6 / FMT.sample_rate * np.arange(len(mix))))
    assert [decibels(mix.mean()), decibels(tone)] == pytest.approx([-20, -23], abs=0.3)


def test_the_seed_decides_the_output(cli, sent):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        cli(f"channel in.cf32 -o {name}.cf32 --profile EVA --snr 9 --phase-noise 9 --seed {seed}")
    assert Path("a.cf32").read_bytes() == Path("b.cf32").read_bytes() != Path("c.cf32").read_bytes()


def test_files_survive_fading_and_a_cheap_two_antenna_radio(cli):
    files = [random_bytes(200, user) for user in range(3)]
    for user, data in enumerate(files):
        Path("a.bin").write_bytes(data)
        cli(f"tx a.bin {user}.sigmf-meta --user {user}")
    cli(
        "channel 0.sigmf-meta 1.sigmf-meta 2.sigmf-meta -o air.sigmf --format ci8 --antennas 2 "
        "--profile EVA --snr 15 --delay 0,30,11.5 --carrier-offset 9k,-9k,0 --power 0,-3,3 "
        "--dc 0 --iq-gain 1 --iq-phase 3 --phase-noise 5 --clip 0.45 --bits 8"
    )
    recording = sigmf.sigmffile.fromfile("air.sigmf")
    recording.validate()
    notes = [note for note in recording.get_annotations() if note["dsk:user"] == 1]
    assert [note["core:sample_start"] for note in notes] == [30 + n * BURST for n in range(5)]
    summary = json.loads(cli("rx air.sigmf --json").out)
    assert [Path(f"user{user}.bin").read_bytes() for user in range(3)] == files
    offsets = [user["carrier_offset_hz"] for user in summary["users"][:3]]
    assert offsets == pytest.approx([9e3, -9e3, 0], abs=1000)


def test_nan_in_an_input_is_reported_and_does_not_spread(cli, sent):
    sent[[5, 50_000]] = np.nan
    sent.tofile("in.cf32")
    assert "2 NaN or infinite" in cli("channel in.cf32 -o out.cf32 --profile EVA --delay 0.5").err
    assert np.isfinite(read("out.cf32")).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("- - -o out.cf32", "only one of the inputs"),
        ("-o in.cf32", "also an input"),
        ("-o out.cf32 --power 0,0", "2 values for 1 inputs"),
        ("-o out.cf32 --profile EVA --speed -1", "--speed=-1"),
        ("-o out.cf32 --carrier-offset 9M", "--carrier-offset=9"),
        ("-o out.cf32 --delay 1G", "--delay=1"),
        ("-o out.cf32 --iq-gain 1k", "--iq-gain=1000"),
        ("-o out.cf32 --symbol-rate 99G", "--symbol-rate is"),
        ("a.bin -o out.cf32", "or give --in-format"),
        ("-o out.cf32 --bits 0", "--bits=0"),
        ("-o out.cf32 --profile eva", "did you mean 'EVA'"),
        ("-o out.cf32 --profile gone.csv", "cannot read gone.csv"),
        ("-o out.cf32 --amplifier tube", "rapp"),
        ("-o out.cf32 --wideband 0 --direction 1,2", "--direction has 2 values"),
        ("fast.sigmf -o out.cf32", "make them at one rate"),
    ],
)
def test_a_bad_command_gets_one_line(cli, refused, sent, options, cause):
    Path("a.bin").write_bytes(b"a")
    cli("tx a.bin fast.sigmf --samples-per-symbol 4")
    assert cause in refused(f"channel in.cf32 {options}")
    assert not Path("out.cf32").exists()


def added(sent):
    """What is in out.cf32 beside the signal, on the signal's scale."""
    mix = read("out.cf32")[: len(sent)]
    return mix * np.vdot(sent, sent).real / np.vdot(sent, mix).real - sent


def test_a_narrowband_signal_has_its_power_and_its_place(cli, sent):
    cli("channel in.cf32 -o out.cf32 --narrowband 6 --narrowband-freq -1M --narrowband-width 100k")
    assert decibels(added(sent)) - decibels(sent) == pytest.approx(6, abs=0.5)
    assert decibels(read("out.cf32")) == pytest.approx(-15, abs=0.5)
    spectrum = np.abs(np.fft.fft(added(sent))) ** 2
    inside = np.abs(np.fft.fftfreq(len(sent), 1 / FMT.sample_rate) + 1e6) < 55e3
    assert spectrum[inside].sum() > 0.99 * spectrum.sum()


def test_pulses_have_their_power_and_their_share_of_the_time(cli, sent):
    cli("channel in.cf32 -o out.cf32 --pulses 30 --pulse-length 2e-5 --pulse-duty 0.1")
    pulses = added(sent)[np.abs(added(sent)) > 1]
    assert len(pulses) / len(sent) == pytest.approx(0.1, abs=0.005)
    assert decibels(pulses) - decibels(sent) == pytest.approx(30, abs=0.7)


def test_a_file_arrives_beside_both_interferers(cli):
    Path("a.bin").write_bytes(data := random_bytes(300))
    cli("tx a.bin in.cf32")
    cli("channel in.cf32 -o out.ci16 --snr 15 --narrowband 10 --hop 625e-6 --pulses 30")
    cli("rx out.ci16")
    assert Path("user0.bin").read_bytes() == data


def test_the_amplifier_finds_a_late_quiet_input_and_reports_its_harm(cli, sent, capfd):
    lead = 2**17 - 20  # one piece of the input ends just as the signal begins
    np.pad(1e-3 * sent, (lead, 0)).tofile("in.cf32")
    assert (
        main(["channel", "in.cf32", "-o", "out.cf32", "--amplifier", "saleh", "--backoff", "2"])
        == 0
    )
    out = read("out.cf32")[lead : lead + len(sent)]
    assert evm(out, amplify(sent, 2, "saleh")) < 0.005 < 0.03 < evm(out, sent)
    assert decibels(out) == pytest.approx(-15 - 60, abs=0.1)
    aclr, percent = re.search(r"ACLR (.+) dB, EVM (.+)%", capfd.readouterr().err).groups()
    fine = build_burst(payloads(1)[0], BurstFormat(samples_per_symbol=8))
    assert float(aclr) == pytest.approx(aclr_db(amplify(fine, 2, "saleh"), 1.35, 8), abs=0.3)
    assert float(percent) == pytest.approx(100 * evm(out, sent), rel=0.05)


def through(cli, options, samples, antennas=1):
    """Return what comes out [antennas, n], scaled as if the level were left alone."""
    np.asarray(samples, np.complex64).tofile("in.cf32")
    level = decibels(build_burst(b"", FMT))
    err = cli(f"channel in.cf32 -o out.cf32 -q --level={level} --antennas {antennas} {options}").err
    return read("out.cf32").reshape(-1, antennas).T, err


def tone(hz, seconds):
    return 0.25 * np.exp(2j * np.pi * hz * seconds)


SECONDS = np.arange(40_000) / FMT.sample_rate


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--clock-ppm 40", tone(1e6, SECONDS / (1 + 40e-6))),
        ("--clock-ppm=-40 --delay 2.5", tone(1e6, (SECONDS - 2.5 / 7.68e6) / (1 - 40e-6))),
        ("--doppler-shift 48k --doppler-rate=-90k", tone(1048e3 - 45e3 * SECONDS, SECONDS)),
        ("--sample-rate 15.36M --carrier-offset 2k", tone(1001e3, SECONDS)),
        ("--symbol-rate 1.92M --carrier-offset 2k", tone(1004e3, SECONDS)),
        ("--iq-gain 6.0206", tone(1e6, SECONDS).real + 2j * tone(1e6, SECONDS).imag),
        ("--iq-phase 90", (1 - 1j) * tone(1e6, SECONDS).real),
        ("--clip 0.1", tone(1e6, SECONDS).view(float).clip(-0.1, 0.1).view(complex)),
        ("--bits 4", np.round(8 * tone(1e6, SECONDS)) / 8),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_tone_comes_out_as_the_equation_says(cli, options, expected):
    [out], err = through(cli, options, tone(1e6, SECONDS))
    assert err == ""
    assert np.mean(np.abs(out[50:39_900] - expected[50:39_900]) ** 2) < 1e-6


def test_phase_noise_has_its_linewidth(cli):
    [out], _ = through(cli, "--phase-noise 1k", tone(0, SECONDS))
    steps = np.angle(out[51:39_900] / out[50:39_899])
    assert steps.var() == pytest.approx(2 * np.pi * 1e3 / FMT.sample_rate, rel=0.03)


def test_speed_and_carrier_set_the_doppler_spread(cli):
    options = "--profile EVA --speed 1080 --carrier 6G --sample-rate 200k --symbol-rate 100k"
    [out], err = through(cli, options, tone(0, SECONDS))
    steps = np.diff(out[50:39_900])
    # The Jakes spectrum's RMS width is its edge over √2.
    rms_hz = 10 ** ((decibels(steps) - decibels(out[50:39_900])) / 20) * 200e3 / (2 * np.pi)
    assert rms_hz == pytest.approx(6004 / 2**0.5, rel=0.05)
    assert "the Doppler spread is ±6 kHz, and the link's receiver follows ±0.182 kHz" in err


def test_delay_spread_scales_a_satellite_profile(cli):
    [out], err = through(cli, "--profile NTN-TDL-C --delay-spread 1e-6 --seed 3", [0.25])
    assert np.abs(out[20:]).argmax() + 20 == round(14.8124e-6 * FMT.sample_rate)
    assert "the echoes last 14.8 µs, and the link's receiver follows 12.5 µs" in err


def test_smoothness_reaches_the_amplifier(cli, sent):
    [out], _ = through(cli, "--amplifier rapp --smoothness 9 --backoff 1", sent)
    out = out[: len(sent)]
    assert evm(out, amplify(sent, 1, "rapp", 9)) < 0.005 < 0.01 < evm(out, amplify(sent, 1))


def test_a_narrowband_signal_hops_as_often_as_asked(cli):
    [out], _ = through(cli, "--narrowband 0 --narrowband-width 20k --hop 1e-4", np.zeros(15_360))
    hz = np.angle(out[1:15_361] * out[:15_360].conj()).reshape(20, 768) / 2 / np.pi * 7.68e6
    first, second = np.median(hz[:, :384], axis=1), np.median(hz[:, 384:], axis=1)
    assert np.abs(first - second).max() < 30e3 < 500e3 < np.diff(first).std()
    assert np.abs(first).max() < FMT.symbol_rate / 2 + 20e3


def test_a_pulse_has_its_length(cli):
    [out], _ = through(cli, "--pulses 0 --pulse-length 1e-4 --pulse-duty 0.1", np.zeros(7680))
    on = np.flatnonzero(out[:7680])
    assert len(on) == np.ptp(on) + 1 == 768


def test_wideband_interferers_have_their_powers_and_directions(cli):
    out, err = through(cli, "--wideband 6,0 --direction=-30,10", np.zeros(20_000), antennas=3)
    waves = np.exp(1j * np.pi * np.outer(range(3), np.sin(np.radians([-30, 10]))))
    strong, weak = signals = np.linalg.lstsq(waves, out, rcond=None)[0]
    np.testing.assert_allclose(waves @ signals, out, atol=1e-5)
    assert decibels(strong) - decibels(weak) == pytest.approx(6, abs=0.2)
    # The level is set for the silent sender too.
    expected = decibels(build_burst(b"", FMT)) - 10 * np.log10(2 + 10**0.6)
    assert (decibels(weak), err) == (pytest.approx(expected, abs=0.2), "")
    assert "--direction has no effect" in through(cli, "--wideband 0 --direction 9", [0])[1]


def test_each_input_gets_its_own_paths_from_a_table(cli):
    Path("paths.csv").write_text(
        "user,delay_s,doppler_hz,gain_db,phase_deg\n"
        "0,0,900,-80,0\n0,1.1e-6,-2000,-80,90\n1,4e-7,30000,-95,180\n"
    )
    tone(1e6, SECONDS).astype(np.complex64).tofile("a.cf32")
    tone(-5e5, SECONDS).astype(np.complex64).tofile("b.cf32")
    err = cli("channel a.cf32 b.cf32 -o out.cf32 -q --profile paths.csv --speed 3").err
    assert err.strip().endswith("--speed has no effect with your own paths")
    expected = sum(
        gain * tone(doppler, SECONDS) * tone(hz, SECONDS - delay)
        for gain, doppler, delay, hz in [
            (0.5**0.5, 900, 0, 1e6),
            (0.5**0.5 * 1j, -2000, 1.1e-6, 1e6),
            (-1, 30e3, 4e-7, -5e5),
        ]
    )[50:39_900]
    out = read("out.cf32")[50:39_900]
    assert decibels(out / out.std() - expected / expected.std()) < -50


def test_gains_that_end_before_the_recording_are_warned_of(cli):
    gains = np.cos(np.arange(31) / 5)[None]
    np.savez("gains.npz", a=gains, tau=[0], sampling_frequency=10e3)
    assert through(cli, "--profile gains.npz", np.ones(20_000))[1] == ""
    assert "end after 3 ms" in through(cli, "--profile gains.npz", np.ones(25_000))[1]


def test_the_formats_of_files_whose_names_do_not_tell(cli):
    np.tile(np.int16([8192, -4096]), 1000).tofile("in.bin")
    level = decibels(build_burst(b"", FMT))
    cli(f"channel in.bin -o out.bin --in-format ci16 --format ci8 --level={level}")
    assert np.fromfile("out.bin", np.int8)[:2000].tolist() == [32, -16] * 1000


def test_eight_users_under_a_satellite_arrive(cli):
    fmt = BurstFormat(mode="normal", symbol_rate=740e3)
    for user in range(8):
        np.tile(build_burst(bytes([user]) * 9, fmt, user), 2).tofile(f"{user}.cf32")
    ppm = np.linspace(-24, 24, 8)
    inputs = " ".join(f"{user}.cf32" for user in range(8))
    options = (
        "--symbol-rate 740k --profile NTN-TDL-C --carrier 2G --speed 3 --random-starts --snr 8.2 "
        f"--clock-ppm={','.join(map(str, -ppm))} --doppler-shift={','.join(map(str, 2e3 * ppm))}"
    )
    assert cli(f"channel {inputs} -o out.cf32 -q {options} --doppler-rate=-540").err == ""
    heard = sorted(receive(read("out.cf32"), fmt, users=8), key=lambda found: found.user)
    assert [found.payload for found in heard] == [bytes([n // 2]) * 9 for n in range(16)]
    offsets = [found.carrier_offset_hz for found in heard]
    np.testing.assert_allclose(offsets, np.repeat(2e3 * ppm, 2), atol=100)
