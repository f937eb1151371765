id: dsk_continuous_channel
label: DSK Continuous Channel
category: '[DSK]'
flags: [python]

parameters:
-   id: users
    label: Users
    dtype: int
    default: '1'
-   id: sample_rate
    label: Sample Rate (Hz)
    dtype: real
    default: samp_rate
    hide: >-
        ${ 'none' if sample_rate == gr_dsk.blocks.ContinuousChannel.stream_rate(sample_rate,
        auto_fmt if fmt == 'auto' else fmt) else 'all' }
-   id: profile
    label: Profile
    dtype: enum
    default: EVA
    options: [paper, AWGN, EPA, EVA, ETU, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E,
        NTN-TDL-A, NTN-TDL-B, NTN-TDL-C, NTN-TDL-D, file]
    option_labels: [Equal paths, AWGN, EPA, EVA, ETU, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E,
        NTN-TDL-A, NTN-TDL-B, NTN-TDL-C, NTN-TDL-D, From a file]
-   id: channel_file
    label: File
    dtype: file_open
    default: ''
    hide: ${ 'none' if profile == 'file' else 'all' }
-   id: speed_kmh
    label: Speed (km/h)
    dtype: real
    default: '360'
    hide: ${ 'all' if profile in ('AWGN', 'file') else 'none' }
-   id: carrier_hz
    label: Carrier (Hz)
    dtype: real
    default: 5e9
    hide: ${ 'all' if profile in ('AWGN', 'file') else 'part' }
-   id: n_paths
    label: Paths
    dtype: int
    default: '5'
    hide: ${ 'none' if profile == 'paper' else 'all' }
-   id: delay_spread_s
    label: Delay Spread (s)
    dtype: real
    default: 100e-9
    hide: ${ 'none' if 'TDL' in profile else 'all' }
-   id: snr_db
    label: ${ 'Eb/N0 (dB)' if (auto_fmt if fmt == 'auto' else fmt) else 'SNR (dB)' }
    dtype: raw
    default: '12'
-   id: fmt
    label: Format
    dtype: raw
    default: "'auto'"
    hide: part
-   id: auto_fmt
    dtype: raw
    # What 'auto' stands for. Only a parameter's value can look into the flowgraph.
    default: locals().get('dsk_burst_format_0')
    hide: all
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
-   id: max_start_s
    label: Starts Within (s)
    dtype: real
    default: '0'
    hide: ${ 'none' if max_start_s else 'part' }
-   id: max_offset_hz
    label: Carriers Within ± (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if max_offset_hz else 'part' }
-   id: max_clock_ppm
    label: Clocks Within ± (ppm)
    dtype: real
    default: '0'
    hide: ${ 'none' if max_clock_ppm else 'part' }
-   id: doppler_shift_hz
    label: Doppler Shift (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if doppler_shift_hz else 'part' }
-   id: doppler_rate_hz_s
    label: Doppler Rate (Hz/s)
    dtype: real
    default: '0'
    hide: ${ 'none' if doppler_rate_hz_s else 'part' }
-   id: seed
    label: Seed
    dtype: raw
    default: '0'
    hide: part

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
- ${ 1 <= users <= 1024 }
- ${ 1 <= antennas <= 64 }
- ${ snr_db is None or -200 <= snr_db <= 300 }
- "${ fmt in (None, 'auto') or hasattr(fmt, 'noise_var')  # give a DSK format's ID, 'auto' or None }"
- ${ seed is None or seed == int(seed) >= 0 }
- "${ len(power_db) in (1, users)  # give one offset a user, or one for all }"
- ${ speed_kmh >= 0 and carrier_hz >= 1 and sample_rate >= 1 }
- ${ max_start_s >= 0 and max_offset_hz >= 0 and 0 <= max_clock_ppm <= 1000 }
- ${ n_paths >= 1 and delay_spread_s >= 0 }
- "${ profile != 'file' or gr_dsk.channel.table.is_channel_file(channel_file)  # choose a .csv, .npz or .mat File }"
- >-
    ${ profile == 'file' or gr_dsk.channel.FadingChannel(gr_dsk.channel.ChannelModel(str(profile),
    speed_kmh, carrier_hz, gr_dsk.blocks.ContinuousChannel.stream_rate(sample_rate,
    auto_fmt if fmt == 'auto' else fmt), n_paths, 1, delay_spread_s,
    doppler_shift_hz=doppler_shift_hz))
    # Doppler must stay under half the Sample Rate, and delays under 1000 samples }

templates:
    imports: |-
        import gr_dsk.blocks
        import gr_dsk.channel
    make: |-
        <% format = auto_fmt if fmt() == 'auto' else fmt %>\
        gr_dsk.blocks.ContinuousChannel(
            gr_dsk.channel.ChannelModel(
                ${channel_file if profile == 'file' else repr(str(profile))},
                speed_kmh=${speed_kmh},
                carrier_hz=${carrier_hz},
                sample_rate=gr_dsk.blocks.ContinuousChannel.stream_rate(${sample_rate}, ${format}),
                n_paths=${n_paths},
                antennas=${antennas},
                delay_spread_s=${delay_spread_s},
                doppler_shift_hz=${doppler_shift_hz},
                doppler_rate_hz_s=${doppler_rate_hz_s}),
            users=${users},
            snr_db=${snr_db},
            fmt=${format},
            power_db=(${power_db}),
            seed=${seed},
            max_start_s=${max_start_s},
            max_offset_hz=${max_offset_hz},
            max_clock_ppm=${max_clock_ppm})
    callbacks:
    - set_snr_db(${snr_db})
    - set_speed_kmh(${speed_kmh})
    - set_power_db((${power_db}))

documentation: |-
    Multipath fading and noise, for any waveform at any sample rate. Put it between DSK Transmitters and a DSK Receiver to simulate a link. Each tap of a profile fades continuously with the Jakes Doppler spectrum, as a sum of 32 rays. The mean power gain is 1.

    Inputs: one per user, each with its own fading. The block waits for samples on every input, so set a transmitter that pauses to Send Zeros. An input that has ended is silent.
    Outputs: one per antenna, with the sum of all users. Samples and tags come out 16 samples late. The last echoes follow the end of a finite input.

    Parameters (Eb/N0, Speed and Power Offsets can change while running):
      Sample Rate: the input's sample rate. If it is left at Companion's default of 32000, the block uses the Burst Format's rate and hides this field. Any other rate that differs from the format's gives a warning.
      Profile: equally strong paths within 2.6 µs; noise alone; a 3GPP profile; or your own paths.
      File: a CSV table with the columns delay_s, doppler_hz, gain_db and optionally phase_deg, or Sionna's a and tau in a .npz or .mat file.
      Delay Spread: the RMS delay spread to which a 3GPP TDL profile is scaled.
      Eb/N0: energy per bit of the Format's waveform over the noise density, at each antenna; None for no noise. Without a Format, the field is the SNR per sample for an input of power 1.
      Format: the ID of a DSK Burst Format or Frame Format block, or None. 'auto' is dsk_burst_format_0, if there is one.
      Power Offsets: a list with one value per user, or one value for all. float('-inf') silences a user.
      Starts, Carriers and Clocks Within: model unsynchronised users. Within these limits, each gets a random start delay (at most a million samples), carrier offset and sample clock error. With clock errors the inputs are read at different rates, so give each its own source.
      Doppler Shift and Rate: a shift common to all users and paths, as from a satellite, and its drift.
      Seed: a number repeats the same fading and noise in every run, and None draws new ones.

file_format: 1
