# shellcheck shell=bash
# Sourced by the other scripts. `set_up` readies .venv in the checkout, doing only what is missing.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
venv=$root/.venv
python=$venv/bin/python

# The tests that run every kernel against its NumPy twin.
# shellcheck disable=SC2034
kernel_tests=(
    tests/channel/test_oscillators.py tests/coding/test_ldpc.py
    tests/detection/test_{kernels,paper_detectors}.py
    tests/link/{front_end/test_front_end,test_link_kernels,receiver/test_receiver}.py
    tests/link/{estimation/test_flat_cancellation,front_end/test_whitening,receiver/test_hard_cases}.py
    tests/waveform/test_flatten_envelope.py
)

say() { printf '==> %s\n' "$*" >&2; }
fail() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}
have() { command -v "$1" >/dev/null; }

# Runs a command, and shows its output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1) && return
    printf '%s\n' "$output" >&2
    fail "this failed: $*"
}

# Prints the first Python that imports GNU Radio, which is often not the first on the PATH.
gnuradio_python() {
    local candidate
    while read -r candidate; do
        if [[ $candidate != "$venv"/* ]] && "$candidate" -c 'import gnuradio.gr' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done < <(type -ap python3; echo /usr/bin/python3)
    return 1
}

# Installs those of the named Debian packages that are missing. Fails if it cannot.
apt_install() {
    local package missing=() as_root=()
    if ! have apt-get; then
        return 1
    fi
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    say "Installing with apt: ${missing[*]}"
    ((EUID == 0)) || as_root=(sudo)
    # One dead third-party source fails the update, yet leaves the distribution's lists usable.
    "${as_root[@]}" apt-get update -qq >&2 || true
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
        -o Dpkg::Use-Pty=0 "${missing[@]}" >/dev/null && return
    say "That failed. As root, run: apt-get install ${missing[*]}"
    return 1
}

install_system_packages() {
    local found packages=()
    if ! found=$(gnuradio_python); then
        packages+=(gnuradio)
        # GNU Radio's package wants a terminal, and would otherwise bring in part of GNOME.
        have x-terminal-emulator || packages+=(xterm)
    fi
    # A GNU Radio from conda or from source has a Python of its own, which apt cannot serve.
    if [[ -z $found || $found -ef /usr/bin/python3 ]]; then
        packages+=(python3-{dev,venv,scipy,matplotlib,threadpoolctl,tqdm} pybind11-dev)
        # Companion cannot start without this, though GNU Radio's package does not ask for it.
        packages+=(gir1.2-gtk-3.0)
    fi
    have cmake || packages+=(cmake)
    have make || packages+=(make)
    have "${CXX:-c++}" || packages+=(g++)
    apt_install "${packages[@]}" || [[ -n $found ]] || fail "no python3 on the PATH imports GNU Radio.
Install GNU Radio 3.10, CMake, a C++ compiler, pybind11 and Python's headers, then run this again:
  Debian 12 or later, Ubuntu 24.04 or later
                  sudo apt-get install gnuradio cmake g++ make pybind11-dev python3-dev python3-venv
  Fedora          sudo dnf install gnuradio cmake gcc-c++ make pybind11-devel python3-devel
  Arch            sudo pacman -S gnuradio gnuradio-companion cmake gcc make pybind11
  conda, macOS    conda install -c conda-forge gnuradio cmake cxx-compiler make pybind11"
}

# A .venv is made anew if it has lost GNU Radio, or if the checkout has moved.
make_venv() {
    local base link
    link=$(echo "$venv"/lib/python*/site-packages/gr_dsk_checkout.pth)
    if ! grep -qsxF "$root/python" "$link" || ! "$python" -c 'import gnuradio.gr' 2>/dev/null; then
        base=$(gnuradio_python) || fail "GNU Radio is installed, but python3 cannot import it"
        "$base" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
            fail "gr-dsk needs Python 3.11 or later, and GNU Radio's is $("$base" -V).
Use Debian 12 or later, Ubuntu 24.04 or later, or GNU Radio from conda."
        say "Creating .venv on $base"
        quietly "$base" -m venv --clear --system-site-packages "$venv"
        link=$(echo "$venv"/lib/python*/site-packages)/gr_dsk_checkout.pth
        echo "$root/python" >"$link"
    fi
    # shellcheck disable=SC2016
    printf '#!/bin/sh\nexec "$(dirname "$(readlink -f "$0")")/python" -P -m gr_dsk "$@"\n' \
        >"$venv/bin/gr-dsk"
    chmod +x "$venv/bin/gr-dsk"
}

# Installs pyproject.toml's dependencies and the named extras, holding NumPy at GNU Radio's version.
install_python_packages() {
    "$python" - "$root/pyproject.toml" "$@" >"$venv/requirements.txt" <<'PYTHON'
import sys, tomllib, numpy
with open(sys.argv[1], "rb") as file:
    project = tomllib.load(file)["project"]
extras = [line for extra in sys.argv[2:] for line in project["optional-dependencies"][extra]]
print(f"numpy=={numpy.__version__}", *project["dependencies"], *extras, sep="\n")
PYTHON
    "$python" -m pip install --disable-pip-version-check -r "$venv/requirements.txt" |
        sed -n 's/^Installing collected packages/==> Installing with pip into .venv/p' >&2
}

# build_kernels FOLDER [CMAKE OPTION...] leaves the whole package in FOLDER/python.
build_kernels() {
    local folder=$1
    shift
    quietly cmake -S "$root" -B "$folder" -DPython_EXECUTABLE="$python" "$@"
    quietly cmake --build "$folder" --parallel "$(getconf _NPROCESSORS_ONLN)"
}

# set_up [EXTRA...]
set_up() {
    local built
    install_system_packages
    make_venv
    install_python_packages "$@"
    if have cmake; then
        [[ -d $venv/build ]] || say "Building the C++ kernels"
        build_kernels "$venv/build" -DGR_DSK_BUILD_KERNELS="${GR_DSK_BUILD_KERNELS:-AUTO}"
    fi
    built=$(echo "$venv"/build/python/gr_dsk/_kernels*.so)
    if [[ ! -f $built ]]; then
        [[ ${GR_DSK_BUILD_KERNELS:-} != ON ]] || fail "the C++ kernels were not built"
        say "No C++ kernels, so this will be slow. They need CMake, a C++ compiler and pybind11."
    elif ! cmp -s "$built" "$root/python/gr_dsk/${built##*/}"; then
        # Unlike cp, this leaves the old file to any process that has it loaded.
        install "$built" "$root/python/gr_dsk/"
    fi
}
