"""The example flowgraphs, programs and scenarios of this installation."""

import shutil
from collections.abc import Sequence
from pathlib import Path

# Under each heading, the examples in the order to try them, and what each shows.
GUIDE = {
    "Packets, in simulation": {
        "link.grc": "Four users send packets on one frequency through fading",
        "dashboard.grc": "Up to eight users, with sliders and live plots",
        "demo.py": "Users on fast trains send a file each, from Python",
        "replay.grc": "Decodes a recording made by gr-dsk tx or record.grc",
    },
    "The paper's waveform, in simulation": {
        "point_to_point.grc": "One user and a known channel, with sliders and plots",
        "uplink.grc": "Eight users send a file each, and their bit errors are counted",
        "qam.grc": "The same chain with 16-QAM in place of DSK",
        "paper_chain.grc": "Frames with pilots, from which the receiver finds the channel",
        "when_to_use_dsk.toml": "A scenario for gr-dsk sim: DSK against two OFDM uplinks",
        "coded_uplinks.toml": "A scenario for gr-dsk sim: coded DSK against 5G (needs Sionna)",
    },
    "A two-way network, in simulation": {
        "network.grc": "Two nodes join a base station and exchange datagrams",
        "ip_tunnel.grc": "IP between two network interfaces (needs root)",
    },
    "These need a radio": {
        "radio_tx.grc": "Sends packets through a USRP or a SoapySDR radio",
        "radio_rx.grc": "Receives them, with live plots",
        "record.grc": "Saves a USRP's samples to a file",
        "paper_usrp_tx.grc": "Sends the paper's frames through a USRP",
        "paper_usrp_rx.grc": "Receives them, and measures the bit error rate",
    },
}
# Released names, which radio_tx and radio_rx have replaced. They are given only when asked for.
_SUPERSEDED = ("usrp_tx.grc", "usrp_rx.grc", "soapy_tx.grc", "soapy_rx.grc")


def find_examples(names: Sequence[str] = ()) -> list[Path]:
    """The examples of these names, with or without their endings; by default the guide's."""
    folder = _folder()
    listed = [folder / name for group in GUIDE.values() for name in group]
    files = [*listed, *(folder / name for name in _SUPERSEDED)]
    for name in names:
        if not any(name in (file.name, file.stem) for file in files):
            known = ", ".join(file.stem for file in listed)
            raise ValueError(f"there is no example {name!r}; choose from {known}")
    return [file for file in files if {file.name, file.stem} & set(names)] or listed


def describe(example: Path) -> tuple[str, str]:
    """An example's heading, and what it shows."""
    for heading, group in GUIDE.items():
        if example.name in group:
            return heading, group[example.name]
    successor = f"radio_{example.name.partition('_')[2]}"
    return "Older examples, which need a radio", f"Still works, but {successor} replaces it"


def copy_examples(examples: Sequence[Path], folder: Path) -> list[Path]:
    """Copy them as files that can be edited. Return those there that differ, which are kept."""
    folder.mkdir(parents=True, exist_ok=True)
    kept = []
    for example in examples:
        copy = folder / example.name
        if not copy.exists():
            shutil.copyfile(example, copy)
        elif copy.is_dir() or copy.read_bytes() != example.read_bytes():
            kept.append(copy)
    return kept


def _folder() -> Path:
    """Inside a wheel's package, in a checkout, or under a CMake prefix."""
    package = Path(__file__).resolve().parent
    for base in (package, *package.parents):
        for folder in (base / "examples", base / "share/gr-dsk/examples"):
            if (folder / "uplink.grc").is_file():
                return folder
    raise FileNotFoundError(f"no examples were installed with {package}; install again")
