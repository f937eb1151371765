id: dsk_frame_format
label: DSK Frame Format
category: '[DSK]/Simulation of the Paper'
flags: [show_id, not_dsp, disable_bypass, python]

parameters:
-   id: n_doppler
    label: Doppler Bins N
    dtype: int
    default: '64'
-   id: n_delay
    label: Delay Rows M
    dtype: int
    default: '256'
-   id: guard
    label: Guard (samples)
    dtype: int
    default: '10'
-   id: basis
    label: Basis
    dtype: enum
    default: zc
    options: [zc, one-hot, custom]
    option_labels: [Zadoff-Chu, One-hot, Own sequences]
-   id: sequences
    label: Sequences
    dtype: raw
    default: '[]'
    hide: ${ 'part' if basis == 'custom' else 'all' }
-   id: roots
    label: Roots
    dtype: int_vector
    default: '[]'
    hide: ${ 'part' if basis == 'zc' else 'all' }
-   id: phase_bits
    label: Row Phase
    dtype: enum
    default: '0'
    options: ['0', '1', '2', '3']
    option_labels: [Unused, BPSK (+1 bit), QPSK (+2 bits), 8-PSK (+3 bits)]
    hide: ${ 'part' if phase_bits == '0' else 'none' }
-   id: rolloff
    label: Roll-off
    dtype: real
    default: '0.1'
    hide: part

# Where this cannot be evaluated, the editor shows FrameFormat's own cause and remedy.
value: >-
    ${ gr_dsk.FrameFormat(n_doppler, n_delay, guard, sequences if basis == 'custom' else basis,
    rolloff, list(roots) or None if basis == 'zc' else None, int(phase_bits)) }

templates:
    imports: import gr_dsk
    var_make: |-
        self.${id} = ${id} = gr_dsk.FrameFormat(
            n_doppler=${n_doppler},
            n_delay=${n_delay},
            guard=${guard},
            basis=${ sequences if basis == 'custom' else repr(str(basis)) },
            rolloff=${rolloff},
        % if basis == 'zc':
            roots=list((${roots})) or None,
        % endif
            phase_bits=${phase_bits})

documentation: |-
    The shape of a frame in the paper's waveform: a grid of N Doppler bins by M delay rows. Each row carries its bits as a cyclic shift, along the Doppler axis, of the user's sequence. Add this block first, since the others in its group refer to its ID. The packet link uses DSK Burst Format instead. It cannot change while the flowgraph runs. The defaults are the paper's: 1476 bits in 16384 samples.

    Parameters:
      Doppler Bins N: 2 to 1024. A row carries floor(log2 N) bits.
      Delay Rows M: including the guard. N·M is at most 4194304.
      Guard: the rows of zeros that end a frame. It must cover the channel's longest delay, in symbols.
      Basis: the kind of sequence. Zadoff-Chu serves N/2 users if N is a power of two. One-hot, a single active bin, serves one user.
      Sequences: your own sequence of N values with zero cyclic autocorrelation, or a list with one per user.
      Roots: one Zadoff-Chu root per user; empty for the best allocation.
      Row Phase: sends extra bits as the PSK phase of each row, without changing the envelope.
      Roll-off: of the pulse, when oversampling or with fractional delays.

    Other blocks can use its ID.bits_per_frame, ID.frame_samples and ID.max_users.

file_format: 1
