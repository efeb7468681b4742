"""The tutorial, followed from top to bottom in one folder, with only the broker and the port changed."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.kafka import free_port, unique, wait_for
from tests.support.workers import ROOT, Worker


def follow(command, shown):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "check": False}
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", command], env=os.environ | {"PATH": path}, **options
    )
    assert done.returncode == 0, f"{command}\n{done.stdout}"
    lines = [
        r"(?:.*\n)*?" if line == "..." else re.escape(line).replace(re.escape(" ... "), " .* ") + r"\n"
        for line in shown.splitlines()
    ]
    assert not lines or re.fullmatch("".join(lines), done.stdout), f"{command}\n{done.stdout}"


@pytest.mark.slow
def test_the_tutorial_does_what_it_says(broker, tmp_path, monkeypatch):
    port, topic, worker = free_port(), broker.create_topic(), None
    text = (ROOT / "docs" / "tutorial.md").read_text()
    text = text.replace("localhost:9092", broker.address).replace(":9464", f":{port}")
    text = re.sub(r"(?<=--topic )pump|(?<=init )pump|(?<=messages to )pump", topic, text)
    monkeypatch.chdir(tmp_path)
    try:
        for language, block in re.findall(r"^```(\w+)\n(.*?)^```$", text, re.MULTILINE | re.DOTALL):
            if language == "python":
                Path(block.split()[1]).write_text(block)
            elif language == "pycon":
                examples = doctest.DocTestParser().get_doctest(block, {}, "tutorial", None, 0)
                failed, tried = doctest.DocTestRunner().run(examples)
                assert tried > failed == 0
            for example in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
                command, _, shown = example.partition("\n")
                if command != "shiftwatch run shiftwatch.toml":
                    follow(command, shown)
                    continue
                config = tmp_path / "shiftwatch.toml"  # other tests share the broker
                tables = re.sub(r"(?m)^app_id = .*\n", "", config.read_text())
                config.write_text(tables.replace("[kafka]", f'[kafka]\napp_id = "{unique("app")}"'))
                worker = Worker(config, port).wait_until_ready()
                wait_for(lambda running=worker: running.metric("signals_total", kind="alarm"), "the alarm")
                wait_for(lambda running=worker: running.metric("incidents", state="new"), "the incident")
                assert worker.get("/")[0] == 200
        wait_for(lambda: worker.metric("signals_total", kind="clear"), "the clear that relearning gives")
    finally:
        if worker:
            worker.kill()
