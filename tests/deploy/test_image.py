"""The real Dockerfile, built and run with buildah.

No registry of images is asked. The base is a stand-in: Debian's Python, under the real one's name.
"""

import itertools
import json
import os
import re
import signal
import ssl
import subprocess

import psutil
import pytest

from streams.demo import plant
from tests.deploy.stack import DEPLOY
from tests.streams.web.support import request
from tests.support.fixtures import missing, program
from tests.support.kafka import wait_for
from tests.support.workers import App

pytestmark = [pytest.mark.install, pytest.mark.timeout(1800)]

DOCKERFILE = DEPLOY / "Dockerfile"
TRUSTED = "/etc/ssl/certs/ca-certificates.crt"


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout.strip()


def make_base(buildah, folder):
    """It trusts the authorities that this machine does, so that it can reach the same package index."""
    name, release = re.search(r"^FROM (python:\S+-(\w+)) ", DOCKERFILE.read_text(), re.MULTILINE).groups()
    packages = "--include=python3-pip,python-is-python3,ca-certificates,passwd"
    unmanaged = '--customize-hook=rm "$1"/usr/lib/python3*/EXTERNALLY-MANAGED'
    mirror = f"deb http://deb.debian.org/debian {release} main"
    run(program("mmdebstrap"), "--variant=apt", packages, unmanaged, release, folder / "base.tar", mirror)
    base = run(*buildah, "from", "scratch")
    run(*buildah, "add", base, folder / "base.tar", "/")
    run(
        *buildah,
        "copy",
        "--chmod=644",
        base,
        os.path.realpath(ssl.get_default_verify_paths().cafile),
        TRUSTED,
    )
    variables = ["PATH=/usr/local/bin:/usr/sbin:/usr/bin", f"SSL_CERT_FILE={TRUSTED}", f"PIP_CERT={TRUSTED}"]
    run(*buildah, "config", *(f"--env={each}" for each in variables), base)
    run(*buildah, "commit", "--rm", base, f"docker.io/library/{name}")


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """What to put before a command to run it in a container, given options; and the image's settings."""
    if os.geteuid():
        missing("root, to build an image,")
    folder = tmp_path_factory.mktemp("image")
    buildah = [program("buildah"), "--storage-driver=vfs", f"--root={folder}/root", f"--runroot={folder}/run"]
    try:
        make_base(buildah, folder)
        build = ["bud", "--isolation=chroot", "--pull-never", "--file", DOCKERFILE, "--tag=shiftwatch"]
        run(*buildah, *build, DEPLOY.parent)
        settings = json.loads(run(*buildah, "inspect", "--type=image", "shiftwatch"))["OCIv1"]["config"]
        container = run(*buildah, "from", "--pull-never", "shiftwatch")
        yield lambda *options: [*buildah, "run", "--isolation=chroot", *options, container, "--"], settings
    finally:
        run(*buildah, "rm", "--all")
        run(*buildah, "rmi", "--all", "--force")


def test_it_has_the_extras_and_a_user_who_cannot_change_it(image):
    inside, _ = image
    script = "import aws_msk_iam_sasl_signer, fastavro, paho, os; print(os.getuid(), os.access('/opt', 2))"
    assert run(*inside(), "python", "-c", script) == "10001 False"


def test_the_worker_of_compose_compiles_nothing_asks_for_the_token_and_stops_cleanly(image, broker, tmp_path):
    (inside, settings), topic = image, broker.create_topic()
    ticks = enumerate(itertools.islice(plant.ticks(lambda story: None), plant.HISTORY + 600))
    sent = (each | {"ts": 1767225600_000 + 200 * n} for n, tick in ticks for each in tick)
    broker.produce(topic, ((each["pump"].encode(), json.dumps(each)) for each in sent))
    config = (DEPLOY / "compose.toml").read_text()
    with App(broker, tmp_path, config[config.index("[web]") :].replace(plant.TOPIC, topic)) as app:
        app.config.chmod(0o644)
        mount = f"--volume={app.config}:{settings['Cmd'][1]}:ro"
        container = inside(mount, "--env=NUMBA_DEBUG_CACHE=1", "--env=SHIFTWATCH_TOKEN=s3cret")
        worker = app.start(
            wait=False, command=[*container, *settings["Entrypoint"]], arguments=settings["Cmd"]
        )
        try:
            worker.wait_until_ready()
            app.drain(topic)
            assert worker.metric("alarms_raised") > 0
            assert worker.get("/api/fleet")[0] == 401
            assert request(f"{worker.url}/api/fleet", headers={"Authorization": "Bearer s3cret"})[1][
                "matching"
            ]
        finally:
            for process in psutil.Process(worker.process.pid).children(recursive=True):
                if process.name() == "shiftwatch":
                    process.send_signal(signal.SIGTERM)
        wait_for(lambda: not worker.alive, "the container to end")
        assert worker.process.returncode == 0
    assert re.search(r"data loaded from '/tmp/kernels/.*loop\.run", worker.log)
    assert re.findall(r"data saved to '(.*?)'", worker.log) == []
