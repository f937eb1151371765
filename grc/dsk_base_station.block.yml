id: dsk_base_station
label: DSK Base Station
category: '[DSK]/Network'
flags: [python]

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
    hide: part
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
    multiplicity: ${ antennas }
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
- ${ 1 <= antennas <= 64 }
- ${ 0 <= network <= 65535 }

templates:
    imports: |-
        import gr_dsk.blocks
        import gr_dsk.link
    make: |-
        gr_dsk.blocks.BaseStation(
            ${fmt},
            antennas=${antennas},
            network=${network},
            reliable=${reliable},
            live=${live})

documentation: |-
    The base of a two-way network. DSK Nodes join it by themselves and send at any time, and it sets their power and mode. Put it between a DSK Radio Source on the uplink's frequency and a DSK Radio Sink on the downlink's.

    Inputs:
      One stream an antenna: the uplink. It is also the station's clock, so it must not pause.
      pdus: up to 1500 bytes, for the node that the field address names. Without that field, a PDU goes to all nodes, and is plain.

    Outputs:
      The downlink.
      pdus: the nodes' datagrams, each with its node's address. So a reply that keeps the metadata goes back to that node.
      receipts: each reliable PDU again, with address and confirmed.

    Parameters:
      Burst Format: the ID of a DSK Burst Format variable that has a mode.
      Network Number: the same at every station. It keeps networks apart, and is no secret: anyone in range can listen or send.
      Datagrams: a plain one is sent once, and dropped after 1 s in the queue. A reliable one is sent again until it is confirmed, for up to 10 s. A PDU's own field reliable overrides this.
      Runs On: on Radios it sheds samples sooner than fall behind; set the DSK Radio Sink's Input to Stream. In A Simulation it makes its source wait, and starts with 20 ms of silence, which sets the loop going.

file_format: 1
