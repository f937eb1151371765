id: dsk_burst_format
label: DSK Burst Format
category: '[DSK]/Link'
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
    What transmitter and receiver must agree on. Put this block's ID in the Burst Format field of the link's blocks.

    Other blocks can use its values. With the ID burst_format:
      burst_format.sample_rate: the rate for the radio, in Hz.
      burst_format.max_payload: the bytes in one burst.
      burst_format.burst_samples: the length of a burst.

    Parameters:
      Mode: Robust needs the least signal, and Fastest carries the most. All four send version 2 bursts, which take longer PDUs and less energy a bit. Version 1 is for a receiver of release 1.0. The receiver finds out by itself. Type the ID of a variable, such as a QT GUI Chooser of strings, to change the mode of running transmitters.
      Symbol Rate (Hz): the signal is (1 + roll-off) times as wide.
      Samples per Symbol: may differ between the two ends.
      Error Correction: in version 1, Off roughly doubles the payload. The receiver finds out by itself.
      Roll-off: of the root raised cosine pulse. A lower one is narrower and has a higher PAPR.
      Envelope: Flat lets the sender's amplifier run in saturation. The receiver finds out by itself.

file_format: 1
