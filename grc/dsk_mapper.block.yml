id: dsk_mapper
label: DSK Mapper
category: '[DSK]/Simulation of the Paper'
flags: [python]

parameters:
-   id: fmt
    label: Frame Format
    dtype: raw
    default: dsk_frame_format_0
    hide: part
-   id: user
    label: User
    dtype: int
    default: '0'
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
- "${ 0 <= user < fmt.max_users  # for more users, raise the format's Doppler Bins }"

templates:
    imports: import gr_dsk.blocks
    make: gr_dsk.blocks.Mapper(${fmt}, user=${user}, packed=${packed})

documentation: |-
    Turns one user's bits into delay-Doppler grids: the bits of each delay row choose a cyclic Doppler shift of the user's sequence.

    Input: bits or bytes. The last frame of a finite input is padded with zeros.
    Output: one delay-Doppler grid of N·M items per frame. Item k·M + l is Doppler bin k of delay row l.

    Parameters:
      Frame Format: the ID of a DSK Frame Format block.
      User: the sender's number, from 0. Each user has a sequence of its own, so users who share a channel need different numbers.
      Input: one bit per byte, or whole bytes with the most significant bit first, as in a file.

file_format: 1
