"""Certificates for a test's own servers."""

import subprocess

from tests.support.fixtures import program


def certify(folder, name, authority=None):
    command = [
        program("openssl"),
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-days",
        "2",
        "-subj",
        f"/CN={name}",
    ]
    extensions = []  # an authority with no key usage, which Python 3.13 refuses by default
    if authority:
        command += ["-CA", f"{authority}.pem", "-CAkey", f"{authority}.key"]
        extensions = ["subjectAltName=IP:127.0.0.1", "basicConstraints=CA:FALSE"]
    command += [part for extension in extensions for part in ("-addext", extension)]
    subprocess.run(
        [*command, "-keyout", f"{name}.key", "-out", f"{name}.pem"],
        cwd=folder,
        check=True,
        capture_output=True,
    )
