id: dsk_amplifier
label: DSK Amplifier
category: '[DSK]/Radios and Amplifier'
flags: [python]

parameters:
-   id: model
    label: Model
    dtype: enum
    default: rapp
    options: [rapp, saleh, table]
    option_labels: [Rapp (solid state), 'Saleh (tube, AM/PM)', Table (CSV file)]
-   id: table
    label: Table
    dtype: file_open
    default: ''
    hide: ${ 'none' if model == 'table' else 'all' }
-   id: backoff_db
    label: Input Back-off (dB)
    dtype: real
    default: '3'
-   id: smoothness
    label: Smoothness
    dtype: real
    default: '2'
    hide: ${ 'part' if model == 'rapp' else 'all' }
-   id: fmt
    label: Burst Format
    dtype: raw
    # The flowgraph's DSK Burst Format, if it has one.
    default: locals().get('dsk_burst_format_0')
    hide: part
-   id: input_power
    label: Input Power
    dtype: real
    default: '1'
    hide: ${ 'none' if fmt is None else 'all' }

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: stream
    dtype: complex

asserts:
- "${ fmt is None or isinstance(fmt, gr_dsk.link.BurstFormat)  # give a DSK Burst Format's ID, or None }"
- "${ model != 'table' or len(table) > 0  # choose the table's CSV file }"
- ${ -30 <= backoff_db <= 100 }
- ${ 0.5 <= smoothness <= 100 }
- ${ input_power > 0 }

templates:
    imports: |-
        import gr_dsk.blocks
        import gr_dsk.link
    make: |-
        gr_dsk.blocks.Amplifier(
            ${backoff_db},
            model=${ table if model == 'table' else repr(str(model)) },
            smoothness=${smoothness},
            input_power=${input_power},
            fmt=${fmt})
    callbacks:
    - set_backoff_db(${backoff_db})

documentation: |-
    A memoryless model of a power amplifier, with a small-signal gain of 1. Put it after the pulse shaping. Two samples per symbol are enough to show in-band distortion; use five to see adjacent-channel leakage too.

    Parameters:
      Model: Rapp has only gain compression (AM/AM). Saleh also shifts the phase (AM/PM), by 30° at saturation.
      Table: a CSV file with the columns input_db (or input_dbm), gain_db or output_db, and optionally phase_deg. Gain and phase are normalised to their values at the lowest input level, and its highest output counts as saturation.
      Input Back-off: how far the input power lies below the saturated output power. It can change while running.
      Smoothness: the exponent p of the Rapp model. A large value approaches a hard limiter.
      Burst Format: the back-off then refers to the power of a DSK Transmitter with this format. By default it is dsk_burst_format_0, if there is one.
      Input Power: without a Burst Format, the input's mean power while it is on. A DSK ODDM Modulator's is 1/(N × samples per symbol).

file_format: 1
