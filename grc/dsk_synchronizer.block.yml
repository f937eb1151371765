id: dsk_synchronizer
label: DSK Synchronizer
category: '[DSK]/Frames on a Radio'
flags: [python]

parameters:
-   id: frame
    label: Frame Format
    dtype: raw
    default: dsk_frame_format_0
    hide: part
-   id: burst
    label: Burst Format
    dtype: raw
    default: dsk_burst_format_0
    hide: part
-   id: users
    label: Users
    dtype: int
    default: '1'
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
-   id: max_doppler_hz
    label: Largest Doppler (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if max_doppler_hz else 'part' }
-   id: decision_directed
    label: Estimate From
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: [Pilots and Decisions, Pilots Alone]
    hide: part

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ antennas }

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ antennas }

asserts:
- "${ isinstance(frame, gr_dsk.FrameFormat)  # give the ID of a DSK Frame Format block }"
- "${ isinstance(burst, gr_dsk.link.BurstFormat)  # give the ID of a DSK Burst Format }"
- "${ 8 <= frame.n_doppler <= 256 and 32 <= frame.n_delay <= 1024  # the pilots serve only these sizes }"
- >-
    ${ 0 <= max_doppler_hz <= gr_dsk.link.Framing(gr_dsk.FrameFormat(), burst).doppler_limit_hz
    # the pilots follow 3600 Hz at 3.84 Msymbol/s, so raise the Symbol Rate }
- ${ 1 <= users <= burst.max_users }
- ${ 1 <= antennas <= 64 }

templates:
    imports: |-
        import gr_dsk.blocks
        import gr_dsk.link
    make: |-
        gr_dsk.blocks.Synchronizer(
            ${frame},
            ${burst},
            users=${users},
            antennas=${antennas},
            max_doppler_hz=${max_doppler_hz},
            decision_directed=${decision_directed})

documentation: |-
    Finds DSK Framer's bursts, and estimates each user's timing, carrier and channel from the pilots.

    Inputs: one per antenna, at the burst format's sample rate.
    Outputs: one per antenna, with N·M samples for each frame time in which any user sent, for a DSK ODDM Demodulator. The dsk_channel tag has the estimated paths, which any method of the DSK Detector can use. The dsk_frame tag has each user's frame counter, Eb/N0 and carrier offset.

    The console says when echoes lie beyond the guard, and when a sender has another frame format.

    Parameters:
      Frame Format: the ID of a DSK Frame Format block, with 8 to 256 Doppler bins and 32 to 1024 rows. Both ends need the same.
      Burst Format: the ID of a DSK Burst Format block, for the pulse and the rates. Its Mode and Error Correction are ignored.
      Users: how many user numbers to listen for; 4 means users 0 to 3. If several send at once, all their frames and echoes must arrive within one guard interval.
      Largest Doppler (Hz): the largest Doppler shift that you expect. It changes nothing in the signal; the block only checks that the pilots are close enough together to track it.
      Estimate From: the pilots alone, or also the detected data, if all users send DSK. Using the data gains about 0.5 dB in fast fading. It also flatters the paper's detectors, because a better detector makes those decisions, so compare detectors with the pilots alone.

file_format: 1
