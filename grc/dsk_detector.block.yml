id: dsk_detector
label: DSK Detector
category: '[DSK]/Simulation of the Paper'
flags: [python]

parameters:
-   id: fmt
    label: Frame Format
    dtype: raw
    default: dsk_frame_format_0
    hide: part
-   id: users
    label: Users
    dtype: int
    default: '1'
-   id: method
    label: Method
    dtype: string
    default: auto
    options: [auto, coherent, soft, sic-mrc, sic-mrc-successive, matching-pursuit]
-   id: output
    label: Output
    dtype: enum
    default: bits
    options: [bits, bytes, llr]
    option_labels: [Bits (1 per byte), Bytes (8 bits), Soft bits (LLR)]
    option_attributes:
        dtype: [byte, byte, float]
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
-   id: iterations
    label: Most Passes
    dtype: int
    default: '0'
    hide: ${ 'none' if iterations else 'part' }

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ antennas }

outputs:
-   domain: stream
    label: user
    dtype: ${ output.dtype }
    multiplicity: ${ users }

asserts:
- "${ isinstance(fmt, gr_dsk.FrameFormat)  # give the ID of a DSK Frame Format block }"
- "${ 1 <= users <= fmt.max_users  # for more users, raise the format's Doppler Bins }"
- >-
    ${ method in gr_dsk.detection.METHODS or ':' in method
    # choose a method from the list, or type MODULE:FUNCTION }
- >-
    ${ not fmt.phase_bits or method in ('auto', 'coherent', 'soft') or ':' in method
    # the paper's methods cannot read the format's Row Phase }
- ${ 1 <= antennas <= 64 }
- ${ iterations >= 0 }

templates:
    imports: |-
        import gr_dsk.blocks
        import gr_dsk.detection
    make: |-
        gr_dsk.blocks.Detector(
            ${fmt},
            users=${users},
            method=${method},
            antennas=${antennas},
            iterations=${iterations} or None,
            output='${output}')
    callbacks:
    - set_method(${method})
    - set_iterations(${iterations} or None)

documentation: |-
    Recovers the bits of all users from the received delay-Doppler grids, undoing multipath and Doppler. It reads each frame's channel from the dsk_channel tag, which a DSK Channel or DSK Synchronizer adds.

    Inputs: one DSK ODDM Demodulator per antenna.
    Outputs: one per user, aligned frame by frame. A frame with NaN or without a usable tag comes out as zeros, as does a silent user. Such a frame, and one that did not converge, gets a dsk_fault tag that names the cause.

    Parameters:
      Frame Format: the ID of a DSK Frame Format block.
      Users, Antennas: the same as in the DSK Channel or DSK Synchronizer.
      Method: auto suits most uses: it runs the fast method coherent, and the slower method soft where that is not enough. Matching pursuit and the two kinds of SIC-MRC (successive interference cancellation with maximum ratio combining) are the paper's, and need paths on the grid, at whole symbols of delay and whole Doppler bins. For your own detector, type MODULE:FUNCTION, as for gr-dsk sim, with MODULE.py beside the flowgraph. Give a variable to change it while running.
      Output: soft bits are log-likelihood ratios, positive for 1, and go straight into a FEC decoder.
      Most Passes: the limit on the detector's iterations; 0 uses the method's default. It can change while running.

file_format: 1
