id: dsk_channel
label: DSK Channel
category: '[DSK]/Simulation of the Paper'
flags: [python]

parameters:
-   id: fmt
    label: Frame Format
    dtype: raw
    default: dsk_frame_format_0
    hide: part
-   id: users
    label: Users
    dtype: int
    default: '1'
-   id: snr_db
    label: Eb/N0 (dB)
    dtype: raw
    default: '12'
-   id: profile
    label: Profile
    dtype: enum
    default: paper
    options: [paper, AWGN, EPA, EVA, ETU, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E,
        NTN-TDL-A, NTN-TDL-B, NTN-TDL-C, NTN-TDL-D, file, given]
    option_labels: [Paper's model, AWGN, EPA, EVA, ETU, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E,
        NTN-TDL-A, NTN-TDL-B, NTN-TDL-C, NTN-TDL-D, From a file, Given paths]
-   id: channel_file
    label: File
    dtype: file_open
    default: ''
    hide: ${ 'none' if profile == 'file' else 'all' }
-   id: paths
    label: Given Paths
    dtype: raw
    default: gr_dsk.Paths(gain=[0.8, 0.6j], delay=[0, 3], doppler=[2, -5])
    hide: ${ 'part' if profile == 'given' else 'all' }
-   id: speed_kmh
    label: Speed (km/h)
    dtype: real
    default: '360'
    hide: ${ 'all' if profile in ('AWGN', 'file', 'given') else 'none' }
-   id: carrier_hz
    label: Carrier (Hz)
    dtype: real
    default: 5e9
    hide: ${ 'all' if profile in ('AWGN', 'file', 'given') else 'part' }
-   id: symbol_rate
    label: Symbol Rate (Hz)
    dtype: real
    default: 3.84e6
    hide: ${ 'all' if profile == 'given' else 'part' }
-   id: n_paths
    label: Paths
    dtype: int
    default: '5'
    hide: ${ 'none' if profile == 'paper' else 'all' }
-   id: off_grid
    label: Delay and Doppler
    dtype: enum
    default: 'False'
    options: ['False', 'True']
    option_labels: [Whole numbers, Fractional]
    hide: ${ 'part' if profile == 'paper' else 'all' }
-   id: delay_spread_s
    label: Delay Spread (s)
    dtype: real
    default: 100e-9
    hide: ${ 'none' if 'TDL' in profile else 'all' }
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
-   id: power_db
    label: Power Offsets (dB)
    dtype: real_vector
    default: '[0]'
    hide: part
-   id: samples_per_symbol
    label: Samples/Symbol
    dtype: int
    default: '1'
    hide: ${ 'part' if samples_per_symbol == 1 else 'none' }
-   id: seed
    label: Seed
    dtype: raw
    default: '0'
    hide: part
-   id: gain_error_db
    label: Gain Error (dB)
    category: Advanced
    dtype: raw
    default: None
    hide: ${ 'part' if gain_error_db is None else 'none' }
-   id: rays
    label: Rays per Tap
    category: Advanced
    dtype: int
    default: '1'
    hide: ${ 'all' if profile in ('paper', 'AWGN', 'file', 'given') else 'part' }
-   id: doppler_shift_hz
    label: Doppler Shift (Hz)
    category: Advanced
    dtype: real
    default: '0'
    hide: ${ 'all' if profile == 'given' else 'none' if doppler_shift_hz else 'part' }
-   id: doppler_rate_hz_s
    label: Doppler Rate (Hz/s)
    category: Advanced
    dtype: real
    default: '0'
    hide: ${ 'all' if profile == 'given' else 'none' if doppler_rate_hz_s else 'part' }

inputs:
-   domain: stream
    label: user
    dtype: complex
    multiplicity: ${ users }

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ antennas }

asserts:
- "${ isinstance(fmt, gr_dsk.FrameFormat)  # add a DSK Frame Format block, and give its ID }"
- ${ 1 <= users <= 1024 }
- ${ 1 <= antennas <= 64 }
- ${ 1 <= samples_per_symbol <= 64 }
- ${ snr_db is None or -300 <= snr_db <= 300 }
- ${ gain_error_db is None or -300 <= gain_error_db <= 100 }
- ${ seed is None or seed == int(seed) >= 0 }
- "${ len(power_db) in (1, users)  # give one offset a user, or one for all }"
- ${ speed_kmh >= 0 and carrier_hz >= 1 and symbol_rate >= 1 }
- ${ n_paths >= 1 and 1 <= rays <= 64 and delay_spread_s >= 0 }
- "${ profile != 'file' or gr_dsk.channel.table.is_channel_file(channel_file)  # choose a .csv, .npz or .mat File }"
- ${ abs(doppler_shift_hz) <= symbol_rate / 2 }
- >-
    ${ profile in ('file', 'given') or not isinstance(fmt, gr_dsk.FrameFormat)
    or not gr_dsk.channel.ChannelModel(str(profile), speed_kmh, carrier_hz,
    symbol_rate, n_paths, antennas, delay_spread_s, rays, off_grid == 'True').check_format(fmt)
    # the paths must fit: raise the format's Guard, or lower Paths, Delay Spread or Speed }
- >-
    ${ profile != 'given' or isinstance(paths, gr_dsk.Paths) or len(paths) == users
    # give one gr_dsk.Paths for all users, or a list of one a user }
- >-
    ${ profile != 'given' or not isinstance(fmt, gr_dsk.FrameFormat)
    or all(p.antennas == antennas and all(p.delay <= fmt.guard)
    for p in ([paths] if isinstance(paths, gr_dsk.Paths) else paths))
    # give one row of gains an antenna, and delays within the format's Guard }

templates:
    imports: |-
        import gr_dsk.blocks
        import gr_dsk.channel
    make: |-
        gr_dsk.blocks.Channel(
            ${fmt},
        % if profile == 'given':
            ${paths},
        % else:
            gr_dsk.channel.ChannelModel(
                ${channel_file if profile == 'file' else repr(str(profile))},
                speed_kmh=${speed_kmh},
                carrier_hz=${carrier_hz},
                sample_rate=${symbol_rate},
                n_paths=${n_paths},
                antennas=${antennas},
                delay_spread_s=${delay_spread_s},
                rays=${rays},
                off_grid=${off_grid},
                doppler_shift_hz=${doppler_shift_hz},
                doppler_rate_hz_s=${doppler_rate_hz_s}),
        % endif
            users=${users},
            snr_db=${snr_db},
            power_db=(${power_db}),
            gain_error_db=${gain_error_db},
            seed=${seed},
            samples_per_symbol=${samples_per_symbol})
    callbacks:
    - set_snr_db(${snr_db})
    - set_speed_kmh(${speed_kmh})
    - set_power_db((${power_db}))

documentation: |-
    A multipath channel with Doppler shifts, for the paper's simulation. It draws new paths for each user and frame, sums the users and adds noise. It takes only frames from a DSK ODDM Modulator: for a DSK Transmitter or any other signal, use DSK Continuous Channel.

    Inputs: one DSK ODDM Modulator per user. A user whose input has ended is silent.
    Outputs: one per antenna. Each frame's first sample has a dsk_channel tag with the true paths and noise variance, which the DSK Detector reads.

    Parameters (Eb/N0, Speed and Power Offsets can change while running):
      Eb/N0: at each antenna, for a user whose power offset is 0 dB. None for no noise.
      Profile: the paper's equally strong paths; noise alone; a 3GPP profile with Jakes Doppler (ETU needs a guard of 20); or your own paths.
      File: a CSV table with the columns delay_s, doppler_hz, gain_db and optionally phase_deg, or Sionna's a and tau in a .npz or .mat file.
      Given Paths: the same in every frame, with delays in symbols and Doppler in bins. One gr_dsk.Paths for all users, or a list.
      Delay and Doppler: whether paths lie on the grid, at whole symbols of delay and whole Doppler bins. The paper's detectors need that, and 3GPP profiles are never on the grid.
      Delay Spread: the RMS delay spread to which a 3GPP TDL profile is scaled.
      Power Offsets: a list with one value per user, or one value for all. float('-inf') silences a user.
      Samples/Symbol: the same as in the modulator.
      Seed: a number repeats the same fading and noise in every run, and None draws new ones.
      Gain Error: models imperfect channel knowledge, as the variance of a random error in the path gains that the detector is told. None tells it the true gains.
      Rays per Tap: how many rays, each with its own Doppler shift, make up each tap of a 3GPP profile.
      Doppler Shift and Rate: a shift common to all paths, as from a satellite, and its drift, which is applied from frame to frame.

file_format: 1
