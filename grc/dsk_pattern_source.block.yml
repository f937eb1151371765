id: dsk_pattern_source
label: DSK Pattern Source
category: '[DSK]/Frames on a Radio'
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
-   id: frames
    label: Frames
    dtype: int
    default: '0'
    hide: ${ 'none' if frames else 'part' }
-   id: frame_bits
    label: Bits per Frame
    dtype: int
    default: '0'
    hide: ${ 'none' if frame_bits else 'part' }

outputs:
-   domain: stream
    dtype: byte

asserts:
- "${ isinstance(fmt, gr_dsk.FrameFormat)  # give the ID of a DSK Frame Format block }"
- ${ 0 <= user < 32 }
- ${ frames >= 0 and frame_bits >= 0 }

templates:
    imports: import gr_dsk.blocks
    make: gr_dsk.blocks.PatternSource(${fmt}, user=${user}, frames=${frames}, frame_bits=${frame_bits})

documentation: |-
    Pseudo-random bits that depend only on the user and the frame's counter. A DSK Pattern Meter generates the same bits, so it can count errors on another computer.

    Output: one bit per byte, for a mapper. A dsk_counter tag numbers each frame for the DSK Framer.

    Parameters:
      Frame Format: the ID of a DSK Frame Format block.
      User: the sender's number, as in its mapper and framer.
      Frames: how many to send before it ends; 0 for no end.
      Bits per Frame: leave 0 for DSK, which takes the number from the format. For QAM, give gr_dsk.waveform.qam_bits_per_frame(...).

file_format: 1
