"""Every code block of the README and the manual runs, in order, in a folder with the examples."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from oracles import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW = {"charge", "estimation", "profiles", "simulation"}
BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```$', re.M | re.S)
# The demo runs in this environment. Other targets would start the tests again: they are dry runs.
MAKE = f"""make() {{
  if [ "$1" = demo ]
  then command make -f {ROOT}/Makefile -o {sys.prefix}/.product VENV={sys.prefix} demo
  else command make --dry-run -C {ROOT} "$@"; fi
}}
"""


def shell(script):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with subprocess.Popen(
        ["bash", "-ec", MAKE + script], env=os.environ | {"PATH": path}, start_new_session=True
    ) as run:
        try:
            assert run.wait(600) == 0, script
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#:]+)[^):]*\)", BLOCK.sub("", page.read_text())):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=[pytest.mark.long] * (p.stem in SLOW), id=p.stem) for p in PAGES],
)
def test_the_code_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for language, title, code in BLOCK.findall(text):
        if title:
            assert text.count(title.partition(".")[0]) > 1, f"nothing uses {title}"
            Path(title).write_text(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            assert language == "sh"
            shell(code)
