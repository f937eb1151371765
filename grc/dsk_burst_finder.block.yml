id: dsk_burst_finder
label: DSK Burst Finder
category: '[DSK]/Legacy (Deprecated)'
flags: [python, deprecated]

parameters:
-   id: fmt
    label: Burst Format
    dtype: raw
    default: dsk_burst_format_0
    hide: part
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ antennas }

outputs:
-   domain: stream
    label: bursts
    dtype: complex
    vlen: ${ gr_dsk.blocks.BurstFinder.item_length(antennas) }

asserts:
- "${ isinstance(fmt, gr_dsk.link.BurstFormat)  # give the ID of a DSK Burst Format }"
- ${ 1 <= antennas <= 64 }

templates:
    imports: |-
        import gr_dsk.blocks
        import gr_dsk.link
    make: |-
        gr_dsk.blocks.BurstFinder(
            ${fmt},
            antennas=${antennas})

documentation: |-
    Deprecated: use DSK Receiver, which replaces this block and DSK Burst Decoder. Both still work.

    Finds DSK bursts, and cuts each one out for a DSK Burst Decoder. The pair handles one user, or users whose bursts start together.

    Inputs:
      One stream per antenna, at the format's sample rate and at any level.

    Output:
      One vector for each burst, with its position and time. Only a DSK Burst Decoder of the same release reads it.

    Parameters:
      Burst Format: the ID of a DSK Burst Format variable.
      Antennas: the number of inputs. They must come from one radio, aligned sample for sample.

file_format: 1
