import os

from streams.cli.main import COMMANDS


def test_help_lists_every_command(shiftwatch):
    shown = shiftwatch("--help").stdout
    assert all(f"\n  {command} " in shown for command in COMMANDS)


def test_the_shell_completes_commands_and_flags(shiftwatch):
    def completions(words):
        shell = {"COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
        return shiftwatch(env=os.environ | shell | {"_SHIFTWATCH_COMPLETE": "complete_bash"}).stdout.split()

    assert completions("shiftwatch wa") == ["watch"]
    assert completions("shiftwatch watch --rep") == ["--report"]
