id: dsk_grid_monitor
label: DSK Grid Monitor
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
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
-   id: user
    label: User Shown
    dtype: int
    default: '0'
-   id: row
    label: Row Shown
    dtype: int
    default: '0'
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ antennas }

outputs:
-   domain: stream
    dtype: complex
    optional: true

asserts:
- "${ isinstance(fmt, gr_dsk.FrameFormat)  # give the ID of a DSK Frame Format block }"
- ${ 0 <= user < users <= fmt.max_users }
- ${ 0 <= row < fmt.n_rows }
- ${ 1 <= antennas <= 64 }

templates:
    imports: import gr_dsk.blocks
    make: |-
        <% win = 'self._%s_win' % id %>\
        gr_dsk.blocks.GridMonitor(
            ${fmt}, users=${users}, antennas=${antennas}, user=${user}, row=${row})
        ${win} = self.${id}.widget()
        ${gui_hint() % win}
    callbacks:
    - set_user(${user})
    - set_row(${row})

documentation: |-
    A Qt display of why DSK works: the received delay-Doppler grid, and one row's correlation with every Doppler shift of a user's sequence, before and after all other rows and users are cancelled. The peak is the row's symbol.

    Inputs: as for a DSK Detector, one DSK ODDM Demodulator per antenna, with the dsk_channel tag.
    Output (optional): input 0, unchanged.

    Parameters (User Shown and Row Shown can change while running):
      Frame Format: the ID of a DSK Frame Format block.
      Users, Antennas: the same as in the DSK Channel or DSK Synchronizer.

    It draws the latest frame twice a second, and runs its detector only on the frames that it draws.

file_format: 1
