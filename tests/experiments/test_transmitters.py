"""Pulses, envelopes and amplifiers in the simulator, with and without the link."""

import numpy as np
import pytest

from gr_dsk import FrameFormat, Paths, modulate
from gr_dsk.channel import aclr_db, amplify
from gr_dsk.experiments import Scenario, load_results, simulate, sweep, theoretical_ber
from gr_dsk.experiments._pulses import Rectangular
from gr_dsk.experiments._transmitter import burst_transmitter
from gr_dsk.link import BurstFormat, build_burst

SMALL = {"n_doppler": 32, "n_delay": 64, "guard": 4}
RAPP = {"amplifier": "rapp", "min_aclr": 30}


def test_dsk_on_otfs_has_oddms_samples_and_ofdm_symbols_between_them():
    fmt, rng = FrameFormat(8, 16, guard=3), np.random.default_rng(0)
    frame, pulse = modulate(rng.integers(0, 2, fmt.bits_per_frame), fmt), Rectangular(fmt, 0.1)
    subcarriers = np.fft.fftshift(np.fft.fft(frame.reshape(8, 16)), axes=1) / 16

    def at(times):
        turns = np.outer(times, np.arange(-8, 8)) / 16
        values = np.sum(subcarriers[(times // 16).astype(int)] * np.exp(2j * np.pi * turns), axis=1)
        return values * (times >= 0) / np.sqrt(pulse.rate)

    times = np.arange(pulse.rate * 128) / pulse.rate
    np.testing.assert_allclose(at(np.arange(128.0)) * np.sqrt(pulse.rate), frame, atol=1e-5)
    np.testing.assert_allclose(pulse.shape(frame), at(times), atol=1e-5)
    echo = 0.5j * np.exp(2j * np.pi * 1.3 * times / 128) * at(times - 2)
    heard = pulse.receive(pulse.shape(frame[None]), [Paths(0.5j, 2, 1.3)])
    np.testing.assert_allclose(heard, pulse.match(echo), atol=1e-5)


def test_otfs_costs_dsk_no_errors_but_peaks_and_leakage():
    shared = {"amplifier": "rapp", "backoff": 40, "users": 2, "snr": 4, "speed": 0, **SMALL}
    oddm, otfs = simulate(sweep(pulse=["oddm", "otfs"], **shared), frames=30, workers=1)
    assert otfs.errors == pytest.approx(oddm.errors, rel=0.15)
    assert otfs.papr > oddm.papr + 0.4
    assert otfs.aclr < 35 < 60 < oddm.aclr


def test_a_flat_frame_saturates_the_amplifier_and_pays_with_its_distortion():
    shared = {"channel": "AWGN", **RAPP, **SMALL}
    plain, flat = simulate(sweep(envelope=["plain", "flat"], snr=3, **shared), frames=60, workers=1)
    assert flat.papr < 1.5 and flat.output_backoff < 0.5 and plain.output_backoff > 3.5
    # The distortion takes its energy from the signal, and adds it to the noise.
    useful, noise = 1 / (1 + flat.evm**2), flat.scenario.frame_format.noise_var(3)
    snr = 3 + 10 * np.log10(useful / (1 + (1 - useful) / 32 / noise))
    expected = theoretical_ber(Scenario(channel="AWGN", snr=snr, **SMALL))
    assert 2 * plain.ber < flat.ber == pytest.approx(expected, rel=0.25)


def test_a_table_acts_as_the_curve_that_it_holds(tmp_path):
    drives = np.arange(-40, 30.1, 0.5)
    outputs = 20 * np.log10(np.abs(amplify(10 ** (drives / 20), 0, input_power=1)))
    table, out = tmp_path / "pa.csv", tmp_path / "r.json"
    np.savetxt(
        table, np.c_[drives, outputs + 23], "%.5f", ",", header="input_db,output_db", comments=""
    )
    points = sweep(amplifier=["rapp", table], backoff=1, snr=3, **SMALL)
    rapp, own = simulate(points, frames=5, workers=1, out=out)
    assert [own.aclr, own.output_backoff] == pytest.approx(
        [rapp.aclr, rapp.output_backoff], abs=0.05
    )
    table.write_text(table.read_text().replace("-17.0", "-17.1"))
    with pytest.raises(ValueError, match="the amplifier's code"):
        simulate(sweep(amplifier=["rapp", table], backoff=1, snr=3, **SMALL), frames=5, out=out)
    table.unlink()
    assert load_results(out) == [rapp, own]


@pytest.mark.parametrize("envelope", ["plain", "flat"])
def test_a_burst_keeps_its_energy_and_shows_the_figures_of_its_amplifier(envelope):
    shared = {"link": True, "mode": "fast", "envelope": envelope, "amplifier": "saleh"}
    gentle, hard = sweep(backoff=[50, -3], **shared)
    fmt = gentle.burst_formats[0]
    sent = build_burst(b"same", fmt, 3, 7)
    kept, bent = (burst_transmitter(own, fmt).build(b"same", 3, 7) for own in (gentle, hard))
    assert np.linalg.norm(kept - sent) < 0.015 * np.linalg.norm(sent) < np.linalg.norm(bent - sent)
    assert np.linalg.norm(bent) == pytest.approx(np.linalg.norm(sent), rel=0.01)
    fine = build_burst(b"other", BurstFormat(12, mode="fast", envelope=envelope))
    leakage = aclr_db(amplify(fine, -3, "saleh"), 1.35, 12)
    assert burst_transmitter(hard, fmt).figures["aclr"] == pytest.approx(leakage, abs=0.3)


def test_the_link_carries_a_mix_of_envelopes_behind_amplifiers():
    point = Scenario(
        link=True, mode="robust", users=2, envelope="flat+plain", channel="AWGN", snr=3, **RAPP
    )
    (result,) = simulate(point, frames=2, workers=2)
    assert [fmt.envelope for fmt in point.burst_formats] == ["flat", "plain"]
    assert (result.packets, result.per, result.genie_ber) == (4, 0, None)
    assert result.output_backoff < 0.5


def test_fixed_powers_hold_without_the_link_too():
    point = Scenario(paths=1, fixed_powers=True, users=2, power_spread=20, snr=2, **SMALL)
    (result,) = simulate(point, frames=40, workers=1)
    alone = theoretical_ber(Scenario(channel="AWGN", snr=2, **SMALL))
    assert result.genie_ber == pytest.approx(alone / 2, rel=0.2)
