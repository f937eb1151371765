id: dsk_lmmse_equalizer
label: DSK LMMSE Equalizer
category: '[DSK]/QAM for Comparison'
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
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ antennas }

outputs:
-   domain: stream
    dtype: complex

asserts:
- "${ isinstance(fmt, gr_dsk.FrameFormat)  # give the ID of a DSK Frame Format block }"
- ${ 1 <= users <= fmt.n_doppler }
- ${ 1 <= antennas <= 64 }

templates:
    imports: import gr_dsk.blocks
    make: gr_dsk.blocks.LmmseEqualizer(${fmt}, users=${users}, antennas=${antennas})

documentation: |-
    The linear minimum mean square error equaliser for DSK QAM Mappers. Each frame's channel, on the grid or off it, comes from its dsk_channel tag.

    Inputs: one DSK ODDM Demodulator per antenna.
    Output: an estimate of the grid that all users sent, at the mapper's scale. Connect one DSK QAM Demapper per user, or a constellation display. A frame with NaN or without a usable tag comes out as zeros. Such a frame, and one that did not converge, gets a dsk_fault tag that names the cause.

    Parameters:
      Frame Format: the ID of a DSK Frame Format block.
      Users, Antennas: the same as in the DSK Channel or DSK Synchronizer, and in the mappers.

file_format: 1
