id: dsk_receiver
label: DSK Receiver
category: '[DSK]/Link'
flags: [python]

parameters:
-   id: fmt
    label: Burst Format
    dtype: raw
    default: dsk_burst_format_0
    hide: part
-   id: users
    label: Users
    dtype: int
    default: '8'
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
-   id: live
    label: When Too Slow
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Make the Source Wait, Shed Bursts]
-   id: freq_offset
    label: Frequency Offset (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if freq_offset else 'part' }
-   id: swap_iq
    label: Swap I and Q
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if swap_iq else 'part' }
-   id: threads
    label: Threads
    dtype: int
    default: '0'
    hide: part

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ antennas }
-   domain: message
    id: freq_offset
    optional: true

outputs:
-   domain: message
    id: pdus
    optional: true
-   domain: message
    id: paths
    optional: true
-   domain: message
    id: raw_bits
    optional: true

asserts:
- "${ isinstance(fmt, gr_dsk.link.BurstFormat)  # give the ID of a DSK Burst Format }"
- ${ 1 <= antennas <= 64 }
- ${ 1 <= users <= fmt.max_users }
- ${ abs(freq_offset) <= fmt.sample_rate / 2 }
- ${ 0 <= threads <= 256 }

templates:
    imports: |-
        import gr_dsk.blocks
        import gr_dsk.link
    make: |-
        gr_dsk.blocks.Receiver(
            ${fmt},
            users=${users},
            antennas=${antennas},
            threads=${threads},
            live=${live},
            freq_offset=${freq_offset},
            swap_iq=${swap_iq})
    callbacks:
    - set_freq_offset(${freq_offset})

documentation: |-
    Finds DSK bursts and puts out every user's packets. It is told nothing of timing, carrier offset, level, channel, version or mode. Users need no common clock or slot. If nothing decodes, it says why in the console.

    Inputs:
      One stream an antenna, at the format's sample rate and at any level.
      freq_offset: sets the Frequency Offset. Send a number, a pair of a name and a number, or a dictionary with the key freq.

    Outputs:
      pdus: each PDU whose bursts all pass their CRC, with user, sequence, version, mode, snr_db, power_db, carrier_offset_hz, sample_offset and, if the source tags it, rx_time.
      paths: a dictionary for each burst of each user, good or not, with the estimated gain, delay_s and doppler_hz. The DSK Link Monitor draws it.
      raw_bits: the same bursts' bits before error correction, one a byte, for measuring the BER.

    Parameters:
      Burst Format: the ID of a DSK Burst Format variable.
      Users: 8 listens to users 0 to 7. Cover everyone who sends: the others are not cancelled. A PDU Filter on the key user picks one.
      Antennas: how many streams come from one radio, sample for sample.
      When Too Slow: choose Shed Bursts for a live radio, which cannot wait. Make the Source Wait never loses a burst.
      Frequency Offset: how far above the centre the signal is known to lie. The receiver finds the last 10 % of the symbol rate by itself, and carrier_offset_hz is that rest. It may change as the flowgraph runs, as for a satellite pass.
      Swap I and Q: for a source that mirrors the spectrum.
      Threads: how many share the decoding; 0 takes one for each core, up to four. The results do not depend on their number.

file_format: 1
