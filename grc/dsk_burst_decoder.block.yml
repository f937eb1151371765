id: dsk_burst_decoder
label: DSK Burst Decoder
category: '[DSK]/Legacy (Deprecated)'
flags: [python, deprecated]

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
-   id: threads
    label: Threads
    dtype: int
    default: '0'
    hide: part

inputs:
-   domain: stream
    label: bursts
    dtype: complex
    vlen: ${ gr_dsk.blocks.BurstFinder.item_length(antennas) }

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
- ${ 0 <= threads <= 256 }

templates:
    imports: |-
        import gr_dsk.blocks
        import gr_dsk.link
    make: |-
        gr_dsk.blocks.BurstDecoder(
            ${fmt},
            users=${users},
            antennas=${antennas},
            threads=${threads},
            live=${live})

documentation: |-
    Deprecated: use DSK Receiver, which replaces this block and DSK Burst Finder. Both still work.

    Finds which users are in a burst, estimates their channels, and decodes their packets, in any mode. It separates users only if their bursts start together.

    Input:
      The output of a DSK Burst Finder with the same format and antennas.

    Outputs:
      pdus: each packet that passes its CRC. The metadata has user, sequence, version, mode, snr_db, power_db, carrier_offset_hz, sample_offset and, if the source tags it, rx_time.
      paths: the channel estimate for each burst, whether it decoded or not, as a dictionary with each path's gain, delay_s and doppler_hz. Connect it to a DSK Link Monitor.
      raw_bits: the same bursts' bits before error correction, one per byte, for measuring the BER.

    Parameters:
      Burst Format: the ID of a DSK Burst Format variable.
      Users: how many user numbers to listen for; 8 means users 0 to 7. Include everyone who sends, because any other sender remains as interference. To keep one user's packets, add a PDU Filter on the key user.
      Antennas: the number of inputs. They must come from one radio, aligned sample for sample.
      When Too Slow: what to do if the computer cannot keep up. Make the Source Wait loses nothing, and suits files and simulations. Shed Bursts drops input to catch up; choose it for a radio, which cannot wait.
      Threads: 0 uses one per core, up to four. Packets come out in order with any number.

file_format: 1
