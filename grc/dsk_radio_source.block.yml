id: dsk_radio_source
label: DSK Radio Source
category: '[DSK]/Radios and Amplifier'
flags: [python, throttle]

parameters:
-   id: driver
    label: Driver
    dtype: string
    default: uhd
    options: [uhd, soapy]
    option_labels: [UHD, SoapySDR]
-   id: fmt
    label: Burst Format
    dtype: raw
    default: dsk_burst_format_0
    hide: part
-   id: device
    label: Device
    dtype: string
    default: ''
-   id: frequency
    label: Frequency (Hz)
    dtype: real
    default: 2.45e9
-   id: gain
    label: Gain (dB)
    dtype: real
    default: '0'
-   id: antenna
    label: Antenna Port
    dtype: string
    default: ''
    hide: ${ 'none' if antenna else 'part' }
-   id: bandwidth
    label: Bandwidth (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if bandwidth else 'part' }
-   id: clock_source
    label: Clock Source
    dtype: string
    default: ''
    hide: ${ 'none' if clock_source else 'part' }
-   id: time_source
    label: Time Source
    dtype: string
    default: ''
    hide: ${ 'none' if time_source else 'part' }
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: part
-   id: sample_rate
    label: Radio Rate (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if sample_rate else 'part' }

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ antennas }

asserts:
- "${ isinstance(fmt, gr_dsk.link.BurstFormat)  # give the ID of a DSK Burst Format }"
- ${ frequency > 0 }
- ${ bandwidth >= 0 }
- ${ antennas >= 1 }
- ${ sample_rate >= 0 }

templates:
    imports: |-
        import gr_dsk.link
        import gr_dsk.radios
    make: |-
        gr_dsk.radios.RadioSource(
            ${driver},
            ${fmt},
            ${frequency},
            device=${device},
            gain=${gain},
            antenna=${antenna},
            bandwidth=${bandwidth},
            clock_source=${clock_source},
            time_source=${time_source},
            antennas=${antennas},
            sample_rate=${sample_rate})
    callbacks:
    - set_gain(${gain})

documentation: |-
    Receives from a UHD or SoapySDR radio at a sample rate that it supports, and resamples to the format's rate.

    Outputs:
      One for each antenna, at the format's sample rate, with the radio's rx_time tags. Overflows are logged and counted.

    Parameters:
      Driver: UHD for a USRP; SoapySDR for a HackRF, Pluto, LimeSDR or RTL-SDR.
      Burst Format: the ID of a DSK Burst Format variable, for the signal's sample rate and bandwidth.
      Device: such as serial=30AD2C5 for UHD, or driver=hackrf for SoapySDR.
      Frequency (Hz): the carrier frequency, which must be within the radio's range.
      Gain (dB): each radio has its own range, and a gain outside it is refused. It can change while the flowgraph runs.
      Antenna Port: such as RX2. Empty leaves the driver's choice.
      Bandwidth (Hz): of the analogue filter. 0 leaves the driver's choice.
      Clock Source, Time Source: the 10 MHz and PPS inputs, such as external or gpsdo. Empty leaves the driver's choice.
      Antennas: how many of the radio's channels to use.
      Radio Rate (Hz): the rate to ask the radio for. 0 asks for the format's.

file_format: 1
