id: dsk_pattern_meter
label: DSK Pattern Meter
category: '[DSK]/Frames on a Radio'
flags: [python]

parameters:
-   id: fmt
    label: Frame Format
    dtype: raw
    default: dsk_frame_format_0
    hide: part
-   id: packed
    label: Input
    dtype: enum
    default: 'False'
    options: ['False', 'True']
    option_labels: [Bits (1 per byte), Bytes (8 bits)]
-   id: window
    label: Window (frames)
    dtype: int
    default: '0'
    hide: ${ 'none' if window else 'part' }
-   id: label
    label: Print As
    dtype: string
    default: DSK
    hide: ${ 'none' if label else 'part' }
-   id: user
    label: User
    dtype: int
    default: '0'
    hide: ${ 'none' if user else 'part' }
-   id: frame_bits
    label: Bits per Frame
    dtype: int
    default: '0'
    hide: ${ 'none' if frame_bits else 'part' }

inputs:
-   domain: stream
    dtype: byte

outputs:
-   domain: stream
    label: ber
    dtype: float
    optional: true

asserts:
- "${ isinstance(fmt, gr_dsk.FrameFormat)  # give the ID of a DSK Frame Format block }"
- ${ 0 <= window <= 1000000 }
- ${ 0 <= user < 32 }
- ${ frame_bits >= 0 }

templates:
    imports: import gr_dsk.blocks
    make: |-
        gr_dsk.blocks.ErrorRateMeter(
            ${fmt},
            packed=${packed},
            window=${window},
            label=${label},
            pattern=True,
            user=${user},
            frame_bits=${frame_bits})

documentation: |-
    Counts the bit errors in what a DSK Pattern Source sent, even from another computer. It follows the frames' counters, so it stays aligned when bursts are lost, and counts them.

    Input: the received bits. The totals include the mean Eb/N0 that the DSK Synchronizer measured.
    Output (optional): the bit error rate, one value per frame, for a QT GUI Number Sink or Time Sink.

    Parameters:
      Frame Format: the ID of a DSK Frame Format block.
      Input: one bit per byte, or whole bytes.
      Window: the frames that the output averages over; 0 for all so far.
      Print As: the name under which the totals are printed when the flowgraph stops; empty for none.
      User: whose bits these are. It is ignored behind a DSK Synchronizer and a DSK Detector, whose tags name the user.
      Bits per Frame: leave 0 for DSK, which takes the number from the format. For QAM, give gr_dsk.waveform.qam_bits_per_frame(...).

file_format: 1
