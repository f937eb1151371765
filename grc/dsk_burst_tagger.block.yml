id: dsk_burst_tagger
label: DSK Burst Tagger
category: '[DSK]/Packet Link Extras'
flags: [python]

parameters:
-   id: fmt
    label: Burst Format
    dtype: raw
    default: dsk_burst_format_0
    hide: part
-   id: length_tag
    label: Length Tag
    dtype: string
    default: packet_len
-   id: slot_period
    label: Slot Period (s)
    dtype: real
    default: '0'
    hide: ${ 'none' if slot_period else 'part' }
-   id: lead_time
    label: Lead Time (s)
    dtype: real
    default: '0.1'
    hide: ${ 'part' if slot_period else 'all' }
-   id: clock
    label: Clock
    dtype: raw
    default: time.time
    hide: ${ 'part' if slot_period else 'all' }
-   id: burst_samples
    label: Burst Samples
    dtype: int
    default: '0'
    hide: ${ 'none' if burst_samples else 'part' }

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: stream
    dtype: complex

asserts:
- "${ isinstance(fmt, gr_dsk.link.BurstFormat)  # give the ID of a DSK Burst Format }"
- "${ slot_period == 0 or (burst_samples or fmt.burst_samples) / fmt.sample_rate <= slot_period <= 3600  # a slot must hold a burst }"
- ${ 0 <= lead_time <= 3600 }
- ${ burst_samples >= 0 }
- ${ callable(clock) }

templates:
    imports: |-
        import time
        import gr_dsk.blocks
        import gr_dsk.link
    make: |-
        gr_dsk.blocks.BurstTagger(
            ${fmt},
            length_tag=${length_tag},
            slot_period=${slot_period},
            lead_time=${lead_time},
            clock=${clock},
            burst_samples=${burst_samples})

documentation: |-
    The second half of a DSK Transmitter: it tags the start, length and end of each burst for a radio sink.

    Input:
      Whole bursts, back to back: a DSK Burst Modulator's output, a sum of several, or a file from gr-dsk tx.

    Output:
      The same samples, with tx_sob and the length tag on each burst's first sample, and tx_eob on its last.

    Parameters:
      Burst Format: the ID of a DSK Burst Format variable.
      Length Tag: the name of the tag that gives a burst's length; empty leaves it out. DSK Radio Sink reads packet_len. For a stock UHD sink, put the same name in its TSB Tag Name. For a stock Soapy sink, leave the sink's own tag name empty and have the sender Send Zeros when idle, because GNU Radio 3.10's can drop the first bursts if it uses a length tag.
      Slot Period (s): 0 sends each burst at once. Otherwise bursts get a tx_time on multiples of this period, which a UHD sink obeys. A Soapy sink does not.
      Lead Time (s): after a pause, the first burst is scheduled at least this far in the future. Later bursts take the following slots, as long as those are still half this time ahead. Raise it if the USRP prints L, for late.
      Clock: a function that returns the radio's time in seconds. time.time is right when the radio's time was set from this computer's.
      Burst Samples: the length of a burst of your own. 0 takes the format's.

file_format: 1
