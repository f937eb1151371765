id: dsk_radio_sink
label: DSK Radio Sink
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
-   id: slot_period
    label: Slot Period (s)
    dtype: real
    default: '0'
    hide: ${ 'none' if slot_period else 'part' }
-   id: lead_time
    label: Lead Time (s)
    dtype: real
    default: '0.1'
    hide: ${ 'part' if slot_period else 'all' }
-   id: stream
    label: Input
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Bursts, Live Stream]
    hide: ${ 'none' if stream else 'part' }

inputs:
-   domain: stream
    dtype: complex

asserts:
- "${ isinstance(fmt, gr_dsk.link.BurstFormat)  # give the ID of a DSK Burst Format }"
- ${ frequency > 0 }
- ${ bandwidth >= 0 }
- ${ 0 <= slot_period <= 3600 }
- "${ slot_period == 0 or driver == 'uhd'  # only a USRP keeps slots }"
- "${ slot_period == 0 or not stream  # a live stream is sent as it comes }"
- ${ 0 <= lead_time <= 3600 }

templates:
    imports: |-
        import gr_dsk.link
        import gr_dsk.radios
    make: |-
        gr_dsk.radios.RadioSink(
            ${driver},
            ${fmt},
            ${frequency},
            device=${device},
            gain=${gain},
            antenna=${antenna},
            bandwidth=${bandwidth},
            clock_source=${clock_source},
            time_source=${time_source},
            slot_period=${slot_period},
            lead_time=${lead_time},
            stream=${stream})
    callbacks:
    - set_gain(${gain})

documentation: |-
    Sends bursts through a UHD or SoapySDR radio, resampled to a sample rate that the radio supports.

    Input:
      Bursts at the format's sample rate. A packet_len tag on a burst's first sample gives its length; without one it has the format's. When the input ends, the block runs on until the last burst has left the radio.

    Parameters:
      Driver: UHD for a USRP; SoapySDR for a HackRF, Pluto or LimeSDR.
      Burst Format: the ID of a DSK Burst Format variable, for the signal's sample rate and bandwidth.
      Device: such as serial=30AD2C5 for UHD, or driver=hackrf for SoapySDR.
      Frequency (Hz): the carrier frequency, which must be within the radio's range.
      Gain (dB): each radio has its own range, and a gain outside it is refused. It can change while the flowgraph runs.
      Antenna Port: such as TX/RX. Empty leaves the driver's choice.
      Bandwidth (Hz): of the analogue filter. 0 leaves the driver's choice.
      Clock Source, Time Source: the 10 MHz and PPS inputs, such as external or gpsdo. Empty leaves the driver's choice.
      Slot Period (s): a USRP starts bursts at multiples of this period of its own time. With 0 it obeys tx_time tags, or else sends at once.
      Lead Time (s): after a pause, the first burst is scheduled at least this far in the future. Raise it if bursts are late.
      Input: choose Live Stream for samples that come in real time with zeros between bursts, such as a network station's. They are sent as they come, about 30 ms later.

file_format: 1
