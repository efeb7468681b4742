"""Installed as a user would: outside the checkout, with no extras, in a folder that cannot be written."""

import json
import os
import subprocess

import pytest

from tests.support.feeding import GIVEN, monitor
from tests.support.fixtures import program
from tests.support.workers import ROOT, App, readings, source

pytestmark = [pytest.mark.install, pytest.mark.timeout(1200)]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, tmp_path_factory):
    """The command, and the options to run it with."""
    folder, uv = tmp_path_factory.mktemp(request.param), program("uv")
    requirement = f"git+{ROOT.as_uri()}"
    if request.param == "wheel":
        run(uv, "build", "--wheel", "--out-dir", folder, ROOT)
        (requirement,) = folder.glob("*.whl")
    run(uv, "venv", "--python", ROOT / ".venv", folder / "venv")
    run(uv, "pip", "install", "--link-mode", "copy", "--python", folder / "venv", requirement)
    run("chmod", "-R", "a-w", folder / "venv")
    # Root ignores file modes unless it gives that up.
    humbly = [program("setpriv"), "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    environment = {"PATH": os.environ["PATH"], "HOME": str(folder)}
    yield [*humbly, folder / "venv/bin/shiftwatch"], {"cwd": folder, "env": environment}
    assert not list((folder / "venv").rglob("*.nbi"))
    run("chmod", "-R", "u+w", folder / "venv")


def test_demo_and_watch_work(installed):
    command, options = installed
    assert run(*command, "--version", **options).startswith("shiftwatch ")
    rows = "level\n" + "".join(f"{(row * 37 % 11) / 10 + 5 * (row > 600)}\n" for row in range(700))
    (options["cwd"] / "data.csv").write_text(rows)
    assert "level is up" in run(*command, "watch", "data.csv", "--report", "report.html", **options)
    assert "level" in (options["cwd"] / "report.html").read_text()
    with subprocess.Popen(
        [*command, "demo", "--port", "0", "--json"], stdout=subprocess.PIPE, **options
    ) as demo:
        try:
            assert json.loads(demo.stdout.readline())["stream"] == "pump-3/pressure"
        finally:
            demo.terminate()


def test_two_workers_share_the_partitions(installed, broker, tmp_path):
    (command, options), topic = installed, broker.create_topic(partitions=4)
    with App(broker, tmp_path, source(topic) + monitor(GIVEN)) as app:
        workers = [app.start(command=command, **options) for _ in range(2)]
        workers[0].wait_until_ready()
        broker.produce(topic, [each for number in range(20) for each in readings(f"s{number}", [4.0] * 30)])
        app.drain(topic)
        assert len(app.signals()) == 20
        assert all(worker.metric("streams") for worker in workers)
        assert workers[1].get("/")[0] == 200
