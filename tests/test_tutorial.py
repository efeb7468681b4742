"""Each tutorial, followed from top to bottom in one folder, with only the broker and the port changed."""

import doctest
import os
import re
import subprocess
import sys
from contextlib import contextmanager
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


@contextmanager
def followed(page, topic, broker):
    """Gives the worker that the page starts, in the current folder. `topic` is the page's name for it."""
    port, own, worker = free_port(), broker.create_topic(), None
    text = (ROOT / "docs" / page).read_text()
    text = text.replace("localhost:9092", broker.address).replace(":9464", f":{port}")
    text = re.sub(rf'(--topic |init |messages to |topic = "){topic}', rf"\g<1>{own}", text)
    try:
        for language, block in re.findall(r"^```(\w+)\n(.*?)^```$", text, re.MULTILINE | re.DOTALL):
            if language in ("python", "toml"):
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
                config = Path("shiftwatch.toml").resolve()  # other tests share the broker
                tables = re.sub(r"(?m)^app_id = .*\n", "", config.read_text())
                config.write_text(tables.replace("[kafka]", f'[kafka]\napp_id = "{unique("app")}"'))
                worker = Worker(config, port).wait_until_ready()
                wait_for(lambda running=worker: running.metric("signals_total", kind="alarm"), "the alarm")
                wait_for(lambda running=worker: running.metric("incidents", state="new"), "the incident")
                assert worker.get("/")[0] == 200
        yield worker
    finally:
        if worker:
            worker.kill()


@pytest.mark.slow
def test_the_tutorial_does_what_it_says(broker, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with followed("tutorial.md", "pump", broker) as worker:
        wait_for(lambda: worker.metric("signals_total", kind="clear"), "the clear that relearning gives")


@pytest.mark.slow
def test_the_tutorial_on_history_ends_with_a_worker_that_had_nothing_to_learn(broker, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with followed("tutorial-history.md", "compressors", broker) as worker:
        assert (worker.metric("streams"), worker.metric("streams", state="learning")) == (40, 0)
        assert worker.metric("incidents") == 1
