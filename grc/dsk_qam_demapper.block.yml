id: dsk_qam_demapper
label: DSK QAM Demapper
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
- "${ 0 <= user < users <= fmt.n_doppler  # count User from 0, below Users }"

templates:
    imports: import gr_dsk.blocks
    make: |-
        gr_dsk.blocks.QamDemapper(
            ${fmt}, order=${order}, user=${user}, users=${users}, packed=${packed})

documentation: |-
    Undoes a DSK QAM Mapper, by the nearest point. After a channel, put a DSK LMMSE Equalizer before it.

    Input: delay-Doppler grids.
    Output: one user's bits or bytes.

    Parameters:
      Frame Format: the ID of a DSK Frame Format block.
      User, Users: each user owns an equal share of adjacent Doppler bins.
      Output: one bit per byte, or whole bytes with the most significant bit first, as in a file.

file_format: 1
