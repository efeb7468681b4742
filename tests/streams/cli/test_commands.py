import os
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from streams.cli.main import COMMANDS, application

pytestmark = pytest.mark.slow


def test_help_lists_every_command(shiftwatch):
    shown = shiftwatch("--help").stdout
    assert all(f"\n  {command} " in shown for command in COMMANDS)


def test_the_shell_completes_commands_and_flags(shiftwatch):
    def completions(words):
        shell = {"COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
        return shiftwatch(env=os.environ | shell | {"_SHIFTWATCH_COMPLETE": "complete_bash"}).stdout.split()

    assert completions("shiftwatch wa") == ["watch"]
    assert completions("shiftwatch watch --rep") == ["--report"]


def test_the_quick_help_is_that_of_the_real_commands():
    quick, whole = (CliRunner().invoke(application(each), ["--help"]).stdout for each in (["--help"], []))
    assert quick == whole
    assert "Run monitors over files" in quick


def test_no_command_loads_the_worker_until_it_starts_one():
    code = "import sys, streams.cli.main as main; main.application([]); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert {f"streams.cli.{command}" for command in COMMANDS} <= set(loaded)
    heavy = ("faust", "aiokafka", "streams.worker", "streams.runtime", "streams.web.server")
    assert [name for name in loaded if name.startswith(heavy)] == []
