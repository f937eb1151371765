id: dsk_oddm_demodulator
label: DSK ODDM Demodulator
category: '[DSK]/Simulation of the Paper'
flags: [python]

parameters:
-   id: fmt
    label: Frame Format
    dtype: raw
    default: dsk_frame_format_0
    hide: part
-   id: samples_per_symbol
    label: Samples/Symbol
    dtype: int
    default: '1'
    hide: ${ 'part' if samples_per_symbol == 1 else 'none' }

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: stream
    dtype: complex

asserts:
- "${ isinstance(fmt, gr_dsk.FrameFormat)  # give the ID of a DSK Frame Format block }"
- ${ 1 <= samples_per_symbol <= 64 }

templates:
    imports: import gr_dsk.blocks
    make: gr_dsk.blocks.OddmDemodulator(${fmt}, samples_per_symbol=${samples_per_symbol})

documentation: |-
    Undoes the DSK ODDM Modulator, through the matched filter if oversampled.

    Input: one antenna's samples. The first frame starts at the first sample.
    Output: one delay-Doppler grid of N·M items per frame. Item k·M + l is Doppler bin k of delay row l. Tags stay with their frame.

    Parameters:
      Frame Format: the ID of a DSK Frame Format block.
      Samples/Symbol: use the same value in the modulator, the DSK Channel and the demodulator. Above 1, the pulse is a root raised cosine with the format's roll-off, and its tails lengthen a frame to (N·M + 32)·Samples/Symbol samples.

file_format: 1
