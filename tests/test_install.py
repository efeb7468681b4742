"""Installed as a user would: outside the checkout, in a folder that cannot be written.

The two installs are the ends of what the package allows. One is a wheel with no extras, on the newest Python
and the newest libraries. The other is from git, with every extra, and the oldest library of each range.
"""

import json
import os
import shutil
import subprocess
import tomllib

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

from tests.streams.formats.messages.registry import READING, avro, framed, running_registry
from tests.support.feeding import GIVEN, monitor
from tests.support.fixtures import program
from tests.support.workers import ROOT, App, readings, source

pytestmark = [pytest.mark.install, pytest.mark.timeout(1200)]

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NEWEST_PYTHON = "3.13"
LEVELS = [(row * 37 % 11) / 10 + 5 * (row > 600) for row in range(700)]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def newest_python(folder):
    """From the PATH, or else from conda-forge."""
    found = shutil.which(f"python{NEWEST_PYTHON}")
    if found and subprocess.run([found, "-V"], capture_output=True, check=False).returncode == 0:
        return found
    packages = ["-c", "conda-forge", f"python={NEWEST_PYTHON}"]
    run(program("micromamba"), "create", "--quiet", "--yes", "--prefix", folder / "python", *packages)
    return folder / "python/bin/python"


def lowest_versions():
    extras = (each for some in PROJECT["optional-dependencies"].values() for each in some)
    ranges = [*PROJECT["dependencies"], *extras]
    assert all(">=" in each for each in ranges), "every dependency needs a lower bound"
    return [each.replace(">=", "==") for each in ranges]


@pytest.fixture(scope="module", params=["newest", "lowest"])
def installed(request, tmp_path_factory):
    """The command, and the options to run it with."""
    folder, uv = tmp_path_factory.mktemp(request.param), program("uv")
    if request.param == "newest":
        run(uv, "build", "--wheel", "--out-dir", folder, ROOT)
        python, requirements = newest_python(folder), folder.glob("*.whl")
    else:
        python, requirements = ROOT / ".venv", [f"git+{ROOT.as_uri()}", *lowest_versions()]
    run(uv, "venv", "--python", python, folder / "venv")
    run(uv, "pip", "install", "--link-mode", "copy", "--python", folder / "venv", *requirements)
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
    assert "--report" in run(*command, "watch", "--help", **options)
    rows = "level\n" + "".join(f"{level}\n" for level in LEVELS)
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_extras_work_where_installed_and_are_named_where_not(installed, broker):
    (command, options), topic = installed, broker.create_topic()
    folder, book = options["cwd"], openpyxl.Workbook()
    for cell in ["level", *LEVELS]:
        book.active.append([cell])
    book.save(folder / "data.xlsx")
    pyarrow.parquet.write_table(pa.table({"level": LEVELS}), folder / "data.parquet")
    assert "level is up" in run(*command, "watch", "data.parquet", **options)
    data = ({"sensor": "oven", "value": 1.5, "ts": 1767225600000 + 1000 * row} for row in range(20))
    broker.produce(topic, [(b"oven", framed(7, avro(READING, datum))) for datum in data])
    with running_registry() as registry:
        uses = {
            "plot": (["design", "cusum", "--arl", "500", "--plot", "curve.png"], "cusum"),
            "xlsx": (["watch", "data.xlsx"], "level is up"),
            "avro": (["init", topic, "--brokers", broker.address, "--registry", registry.url], "oven"),
        }
        for extra, (arguments, expected) in uses.items():
            done = subprocess.run([*command, *arguments], capture_output=True, text=True, **options)
            if folder.name.startswith("lowest"):
                assert (done.returncode, expected in done.stdout) == (0, True), done.stderr
            else:
                assert (done.returncode, f"shiftwatch[{extra}]" in done.stderr) == (2, True), done.stderr
    done = subprocess.run(
        [*command, "bridge", "mqtt://host", "#/a"], capture_output=True, text=True, **options
    )
    assert ("not an MQTT filter" if folder.name.startswith("lowest") else "shiftwatch[mqtt]") in done.stderr
