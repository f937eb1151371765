"""The manual's commands and snippets run, and its links lead somewhere.

Each page's ```sh and ```python fences run in order in one scratch folder, which starts with a copy
of examples/. Its Python fences share their variables. A fence after `<!-- not run: reason -->` is
skipped, but any gr-dsk command in it must still be one that the parser accepts.
"""

import json
import os
import re
import shlex
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest

from gr_dsk.cli.main import load

ROOT = Path(__file__).resolve().parents[2]
PAGES = [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/**/*.md"))]
FENCE = re.compile(
    r"(?P<excuse><!-- not run: .+ -->\s*)?^(?P<indent> *)```(?P<language>\w*)\n"
    r"(?P<code>(?s:.*?))^ *```$",
    re.MULTILINE,
)
RUNNER = """
import json, subprocess, sys
if __name__ == "__main__":
    variables = {"__name__": "__main__"}
    for place, language, code in json.loads(sys.argv.pop()):
        print(f"--- {place}", file=sys.stderr, flush=True)
        if language == "python":
            exec(compile(code, place, "exec"), variables)
        else:
            subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True)
"""

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def fences(page, excused):
    text = page.read_text()
    return [
        (
            f"{page.name}:{text.count(chr(10), 0, match.start('code'))}",
            match["language"],
            re.sub(f"(?m)^{match['indent']}", "", match["code"]),
        )
        for match in FENCE.finditer(text)
        if match["language"] in ("sh", "bash", "python") and bool(match["excuse"]) == excused
    ]


def run_page(page, scratch):
    """Run a page as a reader would who has gr-dsk installed and registered."""
    programs, work = scratch / "bin", scratch / "work"
    programs.mkdir()
    shutil.copytree(ROOT / "examples", work / "examples")
    for name, words in {
        "python": [],
        "python3": [],
        "gr-dsk": ["-m", "gr_dsk"],
        "grcc": ["-c", "from gnuradio.grc.compiler import main; main()"],
    }.items():
        (programs / name).write_text(f'#!/bin/sh\nexec {shlex.join([sys.executable, *words])} "$@"')
        (programs / name).chmod(0o755)
    environment = os.environ | {
        "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}",
        "GRC_BLOCKS_PATH": str(ROOT / "grc"),
        # A page may change settings, but not the tester's own.
        "HOME": str(scratch),
        "XDG_CONFIG_HOME": str(scratch / ".config"),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
        "PYTHONUSERBASE": site.getuserbase() if site.USER_SITE in sys.path else "",
    }
    return subprocess.run(
        [sys.executable, "-c", RUNNER, json.dumps(fences(page, excused=False))],
        cwd=work,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        timeout=240,
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if fences(page, excused=False)], ids=lambda page: page.name
)
def test_commands_and_snippets_run(page, tmp_path):
    result = run_page(page, tmp_path)
    assert result.returncode == 0, result.stdout[-4000:]


@pytest.mark.parametrize("fence", ["```sh\nfalse | cat\ntrue\n```", "```python\n1 / 0\n```"])
def test_a_broken_fence_is_caught_and_located(fence, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"<!-- not run: a radio -->\n```sh\nexit 1\n```\n\n{fence}\n")
    result = run_page(page, tmp_path)
    assert result.returncode != 0
    assert result.stdout.startswith("--- page.md:6")


@each_page
def test_commands_that_cannot_run_here_use_real_flags(page):
    refused = []
    for place, _, code in fences(page, excused=True):
        commands = re.sub(r"(?m)(^| )#.*|\\\n", " ", code)
        for line in re.findall(r"(?m)(?:^|[ /])gr-dsk (\w[^|&;<>\n]*)", commands):
            name, *words = shlex.split(line)
            try:
                load(name)[1].parse_args(words)
            except SystemExit as stop:
                refused += [f"{place}: gr-dsk {line}"] if stop.code else []
    assert refused == []


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.+)$", FENCE.sub("", page.read_text()))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_and_pictures_exist(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text()))
    broken = []
    for link in re.findall(r'(?:\]\(|src=")(?!\w+:)([^)"\s]+)', prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []
