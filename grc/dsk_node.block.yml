id: dsk_node
label: DSK Node
category: '[DSK]/Network'
flags: [python]

parameters:
-   id: fmt
    label: Burst Format
    dtype: raw
    default: dsk_burst_format_0
    hide: part
-   id: address
    label: Address
    dtype: int
    default: '1'
-   id: network
    label: Network Number
    dtype: int
    default: '0'
-   id: reliable
    label: Datagrams
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Plain, Reliable]
-   id: live
    label: Runs On
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: [Radios, A Simulation]

inputs:
-   domain: stream
    dtype: complex
-   domain: message
    id: pdus
    optional: true

outputs:
-   domain: stream
    dtype: complex
-   domain: message
    id: pdus
    optional: true
-   domain: message
    id: receipts
    optional: true

asserts:
- "${ isinstance(fmt, gr_dsk.link.BurstFormat)  # give the ID of a DSK Burst Format }"
- "${ fmt.mode is not None  # give the Burst Format a mode, such as Normal }"
- ${ 1 <= address <= 65534 }
- ${ 0 <= network <= 65535 }

templates:
    imports: |-
        import gr_dsk.blocks
        import gr_dsk.link
    make: |-
        gr_dsk.blocks.Node(
            ${fmt},
            ${address},
            network=${network},
            reliable=${reliable},
            live=${live})

documentation: |-
    A node of a two-way network. It joins a DSK Base Station by itself, and is silent while it hears none. Put it between a DSK Radio Source on the downlink's frequency and a DSK Radio Sink on the uplink's.

    Inputs:
      The downlink. It is also the station's clock, so it must not pause.
      pdus: up to 1500 bytes, for the base.

    Outputs:
      The uplink, at the level that the base asks for. Do not normalise it.
      pdus: the base's datagrams.
      receipts: each reliable PDU again, with the field confirmed.

    Parameters:
      Burst Format: the ID of a DSK Burst Format variable. The node asks to join in its mode; the base then sets the mode.
      Address: 1 to 65534, and another for each node.
      Network Number: the same at every station. It keeps networks apart, and is no secret: anyone in range can listen or send.
      Datagrams: a plain one is sent once, and dropped after 1 s in the queue. A reliable one is sent again until it is confirmed, for up to 10 s. A PDU's own field reliable overrides this.
      Runs On: on Radios it sheds samples sooner than fall behind; set the DSK Radio Sink's Input to Stream. In A Simulation it makes its source wait, and starts with 20 ms of silence, which sets the loop going.

file_format: 1
