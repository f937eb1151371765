#!/usr/bin/env bash
# Installs what is missing, builds, and sends eight users' files over one simulated radio channel.
#
#   scripts/demo.sh            in the terminal; other options go to examples/demo.py
#   scripts/demo.sh --gui      as a live dashboard
#   scripts/demo.sh --paper    the paper's own blocks instead, with four users; takes --help
#   scripts/demo.sh --network  a two-way network of four vehicles instead; takes --help
set -euo pipefail
source "$(dirname "$0")/_setup.sh"

# Not plain grcc: that runs on the system's Python, which does not know this checkout.
compile_example() {
    GRC_BLOCKS_PATH=$root/grc quietly "$python" -c 'from gnuradio.grc.compiler import main; main()' \
        --output "$venv/examples" "$root/examples/$1.grc"
}

case ${1:-} in
--gui)
    [[ $OSTYPE != linux* || -n ${DISPLAY:-}${WAYLAND_DISPLAY:-}${QT_QPA_PLATFORM:-} ]] ||
        fail "--gui needs a screen and DISPLAY is not set; use ssh -X, or leave out --gui"
    set_up
    compile_example dashboard
    exec "$python" "$venv/examples/dsk_dashboard.py"
    ;;
--network)
    set_up
    exec "$python" "$root/scripts/demo-network.py" "${@:2}"
    ;;
--paper)
    set_up
    compile_example paper_chain
    echo "Mapper → ODDM Modulator → Framer → EVA fading → Synchronizer → ODDM Demodulator → Detector"
    [[ $# -gt 1 ]] || echo "Four users at 500 km/h and 7 dB of Eb/N0, nothing known to the receiver, sic-mrc"
    echo "Kernels: $("$python" -c 'import gr_dsk; print(gr_dsk.instruction_set())')"
    # The meters end in any order.
    "$python" "$venv/examples/dsk_paper_chain.py" "${@:2}" |
        awk '/^User/ { print | "sort"; next } { print; fflush() }'
    ;;
*)
    set_up
    exec "$python" "$root/examples/demo.py" "$@"
    ;;
esac
