id: dsk_error_rate_meter
label: DSK Error Rate Meter
category: '[DSK]/Simulation of the Paper'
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
    label: sent
    dtype: byte
-   domain: stream
    label: received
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
            user=${user},
            frame_bits=${frame_bits})

documentation: |-
    Counts bit errors and frame errors. Behind a DSK Synchronizer it follows the frames' counters, so it stays aligned when bursts are lost, and counts them.

    Inputs: what was sent, and what was received. The padding of a last frame does not count.
    Output (optional): the bit error rate, one value per frame, for a QT GUI Number Sink or Time Sink.

    Parameters:
      Frame Format: the ID of a DSK Frame Format block.
      Input: one bit per byte, or whole bytes, on both inputs.
      Window: the frames that the output averages over; 0 for all so far.
      Print As: the name under which the totals are printed when the flowgraph stops; empty for none.
      User: whose bits these are. It is ignored behind a DSK Synchronizer and a DSK Detector, whose tags name the user.
      Bits per Frame: leave 0 for DSK, which takes the number from the format. For QAM, give gr_dsk.waveform.qam_bits_per_frame(...).

file_format: 1
