id: dsk_node
label: DSK Node
category: '[DSK]/Two-Way Network'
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
    A node of a two-way network. It joins a DSK Base Station automatically, and sends nothing until it hears one. Put it between a DSK Radio Source on the downlink's frequency and a DSK Radio Sink on the uplink's.

    Inputs:
      The downlink. The station keeps time by counting these samples, so the stream must not pause.
      pdus: datagrams for the base station, of up to 1500 bytes.

    Outputs:
      The uplink, at the level that the base asks for. Do not normalise it.
      pdus: the base's datagrams.
      receipts: a copy of each reliable PDU once its outcome is known. The metadata key confirmed says whether the base acknowledged it.

    Parameters:
      Burst Format: the ID of a DSK Burst Format variable, with any Mode but Version 1. The node joins in that mode, and the base then chooses the mode.
      Address: 1 to 65534, different for each node.
      Network Number: use the same at every station. It keeps networks apart but gives no security: anyone in range can listen or send.
      Datagrams: a plain one is sent once, and dropped after 1 s in the queue. A reliable one is sent again until it is confirmed, for up to 10 s. The key reliable in a PDU's metadata overrides this.
      Runs On: with Radios, the block drops input if the computer cannot keep up; also set the DSK Radio Sink's Input to Live Stream. With A Simulation, it makes its source wait instead, and first sends 20 ms of silence so that a loop of stations can start.

file_format: 1
