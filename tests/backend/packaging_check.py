"""Each way to install runs the main job in a clean environment: `make package-test`.

It packages the last commit. PYTHONS lists the interpreters, by default python3.11 and python3.13.
"""

import json
import os
import subprocess
import sys

import pytest
from oracles import ROOT

PYTHONS = os.environ.get("PYTHONS", "python3.11 python3.13").split()
CHECK = """
import pathlib, creditmig, creditmig.cython_api
package = pathlib.Path(creditmig.__file__).parent
assert "site-packages" in package.parts
for name in "py.typed _core.pyi cython_api.pxd include/creditmig/creditmig.h".split():
    assert (package / name).is_file(), name
creditmig.stress.published_model()
"""


def run(*command, cwd):
    return subprocess.run(
        list(map(str, command)), cwd=cwd, stdout=subprocess.PIPE, check=True
    ).stdout


def environment(python, folder):
    run(python, "-m", "venv", folder / "venv", cwd=folder)
    return folder / "venv/bin"


@pytest.fixture(scope="module")
def sdist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sdist")
    tools = environment(sys.executable, folder)
    run("git", "clone", "--quiet", ROOT, "clone", cwd=folder)
    run(tools / "pip", "install", "--quiet", "build", cwd=folder)
    run(tools / "python", "-m", "build", "--sdist", "--outdir", folder, "clone", cwd=folder)
    return next(folder.glob("*.tar.gz"))


@pytest.mark.parametrize("way", ["sdist", "wheel", "git"])
@pytest.mark.parametrize("python", PYTHONS)
def test_the_main_job(python, way, sdist, tmp_path):
    tools, source = environment(python, tmp_path), f"git+{ROOT.as_uri()}" if way == "git" else sdist
    if way == "wheel":
        run(tools / "pip", "wheel", "--quiet", "--no-deps", "--no-cache-dir", sdist, cwd=tmp_path)
        source = next(tmp_path.glob("*.whl"))
    run(tools / "pip", "install", "--quiet", source, cwd=tmp_path)
    run(tools / "python", "-c", CHECK, cwd=tmp_path)
    job = ["irc", ROOT / "examples/run.toml", "--json", "--report", "report.html"]
    result = json.loads(run(tools / "creditmig", *job, cwd=tmp_path))
    assert result["converged"]
    assert abs(result["mean_loss"] - result["expected_loss"]) < 4 * result["mean_loss_stderr"]
    assert f"{result['var']:,.0f}" in (tmp_path / "report.html").read_text()
