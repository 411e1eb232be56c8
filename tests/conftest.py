import json

import pytest
from click.testing import CliRunner

from creditmig.cli import main


@pytest.fixture
def write(tmp_path):
    """Write a file into the test's folder, and return its path."""

    def write(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


@pytest.fixture
def cli():
    """Run the command. With --json, the parsed object is returned instead of the result."""

    def run(*arguments, status=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return json.loads(result.stdout) if "--json" in arguments and not status else result

    return run
