id: dsk_link_monitor
label: DSK Link Monitor
category: '[DSK]/Packet Link Extras'
flags: [python]

parameters:
-   id: fmt
    label: Burst Format
    dtype: raw
    default: dsk_burst_format_0
    hide: part
-   id: average_s
    label: Average Over (s)
    dtype: real
    default: '1.5'
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   domain: stream
    label: papr
    dtype: complex
-   domain: message
    id: paths

asserts:
- "${ isinstance(fmt, gr_dsk.link.BurstFormat)  # give the ID of a DSK Burst Format }"
- ${ 0 <= average_s <= 3600 }

templates:
    imports: |-
        import gr_dsk.blocks
        import gr_dsk.link
    make: |-
        <% win = 'self._%s_win' % id %>\
        gr_dsk.blocks.LinkMonitor(${fmt}, average_s=${average_s})
        ${win} = self.${id}.widget()
        ${gui_hint() % win}

documentation: |-
    A Qt display of a link: each user's bursts on a time line, with their mode or their loss; each user's throughput, SNR and packet error rate; the estimated channel over delay and Doppler; and the distribution (CCDF) of the peak-to-average power ratio (PAPR).

    Inputs:
      papr: the signal whose PAPR is drawn. Connect one transmitter's output to see the waveform's own PAPR. A sum of users, or a noisy signal, is nearly Gaussian.
      paths: the DSK Receiver's port of that name.

    Parameters:
      Burst Format: the ID of a DSK Burst Format variable.
      Average Over (s): the time constant of the averages; 0 averages the whole run. A user who is not heard for twice this time leaves the display.

    The time line and the throughput cover the last 48 burst lengths of air time, or up to 5000 if Average Over is 0. The SNR is Eb/N0 per channel bit, so a faster mode shows a lower value at the same received power.

    The delay-Doppler map overlays all users at equal power. Each user's delays are relative to its first strong path, and its Doppler shifts to its mean frequency.

    A packet counts as lost if it fails its CRC, or if a gap in the sequence numbers shows that the receiver missed it.

file_format: 1
