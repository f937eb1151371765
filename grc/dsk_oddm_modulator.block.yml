id: dsk_oddm_modulator
label: DSK ODDM Modulator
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
    make: gr_dsk.blocks.OddmModulator(${fmt}, samples_per_symbol=${samples_per_symbol})

documentation: |-
    Orthogonal delay-Doppler division multiplexing (ODDM): turns delay-Doppler grids into time samples, by an inverse DFT along each row.

    Input: one delay-Doppler grid of N·M items per frame. Item k·M + l is Doppler bin k of delay row l.
    Output: samples. At one sample per symbol, sample n·M + l comes from row l.

    Parameters:
      Frame Format: the ID of a DSK Frame Format block.
      Samples/Symbol: use the same value in the modulator, the DSK Channel and the demodulator. Above 1, the pulse is a root raised cosine with the format's roll-off, and its tails lengthen a frame to (N·M + 32)·Samples/Symbol samples.

file_format: 1
