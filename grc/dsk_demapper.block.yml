id: dsk_demapper
label: DSK Demapper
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
    label: Output
    dtype: enum
    default: 'False'
    options: ['False', 'True']
    option_labels: [Bits (1 per byte), Bytes (8 bits)]

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: stream
    dtype: byte

asserts:
- "${ isinstance(fmt, gr_dsk.FrameFormat)  # give the ID of a DSK Frame Format block }"
- "${ 0 <= user < fmt.max_users  # for more users, raise the format's Doppler Bins }"

templates:
    imports: import gr_dsk.blocks
    make: gr_dsk.blocks.Demapper(${fmt}, user=${user}, packed=${packed})

documentation: |-
    Undoes the DSK Mapper, by finding the strongest Doppler shift of the user's sequence in each delay row. It does not equalise, so it suits only a channel with noise alone. After multipath or Doppler, use DSK Detector in its place.

    Input: delay-Doppler grids, N·M items a frame.
    Output: bits or bytes. A frame with NaN comes out as zeros, with a dsk_fault tag.

    Parameters:
      Frame Format: the ID of a DSK Frame Format block.
      User: the same as in the mapper.
      Output: one bit per byte, or whole bytes with the most significant bit first, as in a file.

file_format: 1
