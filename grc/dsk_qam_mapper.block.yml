id: dsk_qam_mapper
label: DSK QAM Mapper
category: '[DSK]/QAM for Comparison'
flags: [python]

parameters:
-   id: fmt
    label: Frame Format
    dtype: raw
    default: dsk_frame_format_0
    hide: part
-   id: order
    label: Modulation
    dtype: enum
    default: '4'
    options: ['4', '16']
    option_labels: [QPSK, 16-QAM]
-   id: user
    label: User
    dtype: int
    default: '0'
    hide: ${ 'part' if users == 1 else 'none' }
-   id: users
    label: Users
    dtype: int
    default: '1'
    hide: ${ 'part' if users == 1 else 'none' }
-   id: packed
    label: Input
    dtype: enum
    default: 'False'
    options: ['False', 'True']
    option_labels: [Bits (1 per byte), Bytes (8 bits)]

inputs:
-   domain: stream
    dtype: byte

outputs:
-   domain: stream
    dtype: complex

asserts:
- "${ isinstance(fmt, gr_dsk.FrameFormat)  # give the ID of a DSK Frame Format block }"
- "${ 0 <= user < users <= fmt.n_doppler  # count User from 0, below Users }"

templates:
    imports: import gr_dsk.blocks
    make: |-
        gr_dsk.blocks.QamMapper(
            ${fmt}, order=${order}, user=${user}, users=${users}, packed=${packed})

documentation: |-
    Ordinary ODDM, to compare DSK with: Gray-coded QAM in every cell of the delay-Doppler grid outside the guard. Use it in place of a DSK Mapper; the mean power is the same.

    Input: bits or bytes. The last frame of a finite input is padded with zeros.
    Output: one delay-Doppler grid of N·M items per frame. Item k·M + l is Doppler bin k of delay row l.

    DSK Channel sets its noise for DSK's bit rate, and QAM sends more bits with the same power. So with the default format and one user, the true Eb/N0 is 13.3 dB below the channel's setting for QPSK, and 16.3 dB below it for 16-QAM.

    Parameters:
      Frame Format: the ID of a DSK Frame Format block.
      User, Users: each user owns an equal share of adjacent Doppler bins.
      Input: one bit per byte, or whole bytes with the most significant bit first, as in a file.

file_format: 1
