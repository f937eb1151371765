id: dsk_transmitter
label: DSK Transmitter
category: '[DSK]'
flags: [python]

parameters:
-   id: fmt
    label: Burst Format
    dtype: raw
    default: dsk_burst_format_0
    hide: part
-   id: user
    label: User
    dtype: int
    default: '0'
-   id: fill_idle
    label: When Idle
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Send Nothing, Send Zeros]
-   id: queue_size
    label: Queue Size (packets)
    dtype: int
    default: '4096'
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

inputs:
-   domain: message
    id: pdus
    optional: true

outputs:
-   domain: stream
    dtype: complex

asserts:
- "${ isinstance(fmt, gr_dsk.link.BurstFormat)  # give the ID of a DSK Burst Format }"
- ${ 0 <= user < fmt.max_users }
- ${ queue_size >= 1 }
- "${ slot_period == 0 or fmt.burst_samples / fmt.sample_rate <= slot_period <= 3600  # a slot must hold a burst }"
- ${ 0 <= lead_time <= 3600 }
- ${ callable(clock) }

templates:
    imports: |-
        import time
        import gr_dsk.blocks
        import gr_dsk.link
    make: |-
        gr_dsk.blocks.Transmitter(
            ${fmt},
            user=${user},
            fill_idle=${fill_idle},
            queue_size=${queue_size},
            length_tag=${length_tag},
            slot_period=${slot_period},
            lead_time=${lead_time},
            clock=${clock})
    callbacks:
    # Without the brackets, Companion would not see the format's ID.
    - set_mode((${fmt}).mode)

documentation: |-
    Turns packets into Doppler shift keying (DSK) bursts for a DSK Receiver. It needs a DSK Burst Format in the flowgraph. Connect it to a DSK Radio Sink, or to a DSK Continuous Channel for a simulation, as in the example link.grc.

    Input:
      pdus: PDUs of bytes, bare u8vectors, or text such as a Message Strobe's. A packet may have up to 8192 bytes, and takes as many bursts as it needs. If the format's Mode is Version 1, it must fit one burst, which holds 69 bytes with error correction. Any other message is refused with a warning.

    Output:
      Samples within ±1 at the format's sample rate, with tx_sob and the length tag on each burst's first sample, and tx_eob on its last.

    Parameters:
      Burst Format: the ID of a DSK Burst Format variable. A change of its mode applies from the next packet.
      User: this sender's number, from 0 to 31. Senders on the same frequency need different numbers, which is how the receiver tells them apart.
      When Idle: Send Nothing suits DSK Radio Sink and a USRP. Send Zeros keeps a stock Soapy sink or a simulated channel running between packets. A packet then waits behind up to two bursts of zeros.
      Queue Size (packets): PDUs that find the queue full are dropped and counted.
      Length Tag: the name of the tag that gives a burst's length; empty leaves it out. DSK Radio Sink reads packet_len. For a stock UHD sink, put the same name in its TSB Tag Name. For a stock Soapy sink, leave the sink's own tag name empty and have the sender Send Zeros when idle, because GNU Radio 3.10's can drop the first bursts if it uses a length tag.
      Slot Period (s): 0 sends each burst at once. Otherwise bursts get a tx_time on multiples of this period, which a UHD sink obeys. A Soapy sink does not.
      Lead Time (s): after a pause, the first burst is scheduled at least this far in the future. Raise it if the USRP prints L, for late.
      Clock: a function that returns the radio's time in seconds. time.time is right when the radio's time was set from this computer's.

file_format: 1
