id: dsk_framer
label: DSK Framer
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
-   id: user
    label: User
    dtype: int
    default: '0'
-   id: max_doppler_hz
    label: Largest Doppler (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if max_doppler_hz else 'part' }
-   id: length_tag
    label: Length Tag
    dtype: string
    default: packet_len
    hide: part

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: stream
    dtype: complex

asserts:
- "${ isinstance(frame, gr_dsk.FrameFormat)  # give the ID of a DSK Frame Format block }"
- "${ isinstance(burst, gr_dsk.link.BurstFormat)  # give the ID of a DSK Burst Format }"
- "${ 8 <= frame.n_doppler <= 256 and 32 <= frame.n_delay <= 1024  # the pilots serve only these sizes }"
- >-
    ${ 0 <= max_doppler_hz <= gr_dsk.link.Framing(gr_dsk.FrameFormat(), burst).doppler_limit_hz
    # the pilots follow 3600 Hz at 3.84 Msymbol/s, so raise the Symbol Rate }
- ${ 0 <= user < burst.max_users }

templates:
    imports: |-
        import gr_dsk.blocks
        import gr_dsk.link
    make: |-
        gr_dsk.blocks.Framer(
            ${frame},
            ${burst},
            user=${user},
            max_doppler_hz=${max_doppler_hz},
            length_tag=${length_tag})

documentation: |-
    Prepares the paper's frames for a radio. It adds a preamble, pilots and a header with a frame counter, so that a DSK Synchronizer can find each frame, and applies pulse shaping.

    Input: N·M samples per frame from a DSK ODDM Modulator at one sample per symbol. The content may be DSK, QAM or your own.
    Output: bursts within ±1 at the burst format's sample rate, with tx_sob, tx_eob and the length tag, for a DSK Radio Sink or a UHD sink. A frame with higher peaks than DSK's is scaled down to fit.

    Parameters:
      Frame Format: the ID of a DSK Frame Format block, with 8 to 256 Doppler bins and 32 to 1024 rows. Both ends need the same.
      Burst Format: the ID of a DSK Burst Format block, for the pulse, the envelope and the rates. Its Mode and Error Correction are ignored. A flat envelope suits only DSK frames; other content is sent plain.
      User: this sender's number, from 0, as in its mapper. It chooses the pilots.
      Largest Doppler (Hz): the largest Doppler shift that you expect. It changes nothing in the signal; the block only checks that the pilots are close enough together to track it.
      Length Tag: give the same name to a UHD sink's TSB Tag Name. A DSK Radio Sink needs packet_len.

file_format: 1
