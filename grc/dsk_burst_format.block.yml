id: dsk_burst_format
label: DSK Burst Format
category: '[DSK]'
flags: [show_id, python]

parameters:
-   id: mode
    label: Mode
    dtype: raw
    default: None
    options: [None, "'robust'", "'normal'", "'fast'", "'fastest'"]
    option_labels: [Version 1, Robust, Normal, Fast, Fastest]
-   id: symbol_rate
    label: Symbol Rate (Hz)
    dtype: real
    default: 3.84e6
-   id: samples_per_symbol
    label: Samples per Symbol
    dtype: int
    default: '2'
-   id: fec
    label: Error Correction
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['On', 'Off']
    hide: ${ 'all' if mode and fec else 'none' }
-   id: rolloff
    label: Roll-off
    dtype: real
    default: '0.35'
    hide: part
-   id: envelope
    label: Envelope
    dtype: string
    default: plain
    options: [plain, flat]
    option_labels: [Plain, Flat]
    hide: ${ 'part' if envelope == 'plain' else 'none' }

value: ${ gr_dsk.link.BurstFormat(samples_per_symbol, rolloff, fec, symbol_rate, mode, envelope) }

asserts:
- "${ mode in (None, 'robust', 'normal', 'fast', 'fastest') }"
- "${ fec or mode is None  # every mode has a code; turn Error Correction on }"
- ${ 1 <= symbol_rate <= 1e10 }
- ${ 2 <= samples_per_symbol <= 16 }
- ${ 0.2 <= rolloff <= 1 }

templates:
    imports: |-
        import gr_dsk.blocks.companion
        import gr_dsk.link
    var_make: |-
        self.${id} = ${id} = gr_dsk.link.BurstFormat(
            samples_per_symbol=${samples_per_symbol},
            rolloff=${rolloff},
            fec=${fec},
            symbol_rate=${symbol_rate},
            mode=${mode},
            envelope=${envelope})
    callbacks:
    - self.set_${id}(gr_dsk.blocks.companion.with_mode(self.get_${id}(), ${mode}))

documentation: |-
    The settings of a packet link. Add this block first: DSK Transmitter, DSK Receiver and the link's other blocks refer to its ID. Both ends need the same Symbol Rate and Roll-off.

    Other blocks can use its values. With the default ID:
      dsk_burst_format_0.sample_rate: the rate for the radio, in Hz.
      dsk_burst_format_0.max_payload: the bytes in one burst.
      dsk_burst_format_0.burst_samples: the samples in one burst.

    Parameters:
      Mode: a faster mode carries more in each burst, and needs a stronger signal. The rates are for one user at 3.84 Msymbol/s, where a burst lasts 4.6 ms:
        Robust: 70 bytes per burst, 121 kb/s.
        Normal: 109 bytes per burst, 189 kb/s.
        Fast: 460 bytes per burst, 797 kb/s.
        Fastest: 928 bytes per burst, 1608 kb/s.
        Version 1: 69 bytes per burst, 120 kb/s. Use it only for old receivers, of release 1.0. It needs more signal than Robust, and a packet must fit one burst.
        The receiver detects the mode. To change it while running, type the ID of a variable, such as a QT GUI Chooser of strings.
      Symbol Rate (Hz): the signal's bandwidth is (1 + roll-off) times this.
      Samples per Symbol: may differ between the two ends.
      Error Correction: only for Version 1, where Off gives 148 bytes per burst. The receiver detects it.
      Roll-off: of the root raised cosine pulse. A lower one is narrower and has a higher PAPR.
      Envelope: Flat lets the sender's amplifier run in saturation. The receiver detects it.

file_format: 1
