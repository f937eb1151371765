id: dsk_burst_modulator
label: DSK Burst Modulator
category: '[DSK]/Packet Link Extras'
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

templates:
    imports: |-
        import gr_dsk.blocks
        import gr_dsk.link
    make: |-
        gr_dsk.blocks.BurstModulator(
            ${fmt},
            user=${user},
            fill_idle=${fill_idle},
            queue_size=${queue_size})
    callbacks:
    # Without the brackets, Companion would not see the format's ID.
    - set_mode((${fmt}).mode)

documentation: |-
    The first half of a DSK Transmitter: it turns packets into bursts, without tags. Use it to sum several users before one DSK Burst Tagger, which a stock radio sink needs.

    Input:
      pdus: PDUs of bytes, bare u8vectors, or text such as a Message Strobe's. A packet may have up to 8192 bytes, and takes as many bursts as it needs. If the format's Mode is Version 1, it must fit one burst, which holds 69 bytes with error correction. Any other message is refused with a warning.

    Output:
      Samples within ±1 at the format's sample rate.

    Parameters:
      Burst Format: the ID of a DSK Burst Format variable. A change of its mode applies from the next packet.
      User: this sender's number, from 0 to 31. Senders on the same frequency need different numbers, which is how the receiver tells them apart.
      When Idle: Send Nothing suits DSK Radio Sink and a USRP. Send Zeros keeps a stock Soapy sink or a simulated channel running between packets.
      Queue Size (packets): PDUs that find the queue full are dropped and counted.

file_format: 1
