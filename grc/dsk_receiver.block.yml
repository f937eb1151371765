id: dsk_receiver
label: DSK Receiver
category: '[DSK]'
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
    Receives the packets of one or more DSK Transmitters, which may send at the same time and need no common clock. It estimates each one's timing, carrier offset, level, channel and mode. It needs a DSK Burst Format in the flowgraph. If nothing decodes, it says why in the console.

    Inputs:
      One stream per antenna, at the format's sample rate and at any level.
      freq_offset: sets the Frequency Offset. Send a number, a pair of a name and a number, or a dictionary with the key freq.

    Outputs:
      pdus: each packet that passes its CRC. The metadata has user, sequence, version, mode, snr_db, power_db, carrier_offset_hz, sample_offset and, if the source tags it, rx_time.
      paths: the channel estimate for each burst, whether it decoded or not, as a dictionary with each path's gain, delay_s and doppler_hz. Connect it to a DSK Link Monitor.
      raw_bits: the same bursts' bits before error correction, one per byte, for measuring the BER.

    Parameters:
      Burst Format: the ID of a DSK Burst Format variable.
      Users: how many user numbers to listen for; 8 means users 0 to 7. Include everyone who sends, because any other sender remains as interference. To keep one user's packets, add a PDU Filter on the key user.
      Antennas: the number of inputs. They must come from one radio, aligned sample for sample.
      When Too Slow: what to do if the computer cannot keep up. Make the Source Wait loses nothing, and suits files and simulations. Shed Bursts drops input to catch up; choose it for a radio, which cannot wait.
      Frequency Offset: a known offset of the signal above the centre frequency, which is removed first. The receiver finds a remaining offset of up to 10 % of the symbol rate, and reports that as carrier_offset_hz. The setting can change while running, to follow a satellite for example.
      Swap I and Q: for a source that mirrors the spectrum.
      Threads: the number of decoding threads; 0 uses one per core, up to four. The results do not depend on their number.

file_format: 1
