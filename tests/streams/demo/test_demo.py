import json
import signal
import subprocess
import sys

import pytest


@pytest.mark.slow
def test_the_first_alarm_is_the_first_fault_and_ctrl_c_ends_it(tmp_path):
    command = [sys.executable, "-m", "streams", "demo", "--port", "0", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **pipes) as demo:
        try:
            alarm = json.loads(demo.stdout.readline() or demo.stderr.read())
            demo.send_signal(signal.SIGINT)
            said = demo.communicate(timeout=60)[1]
        finally:
            demo.kill()
    assert (alarm["kind"], alarm["stream"], alarm["side"]) == ("alarm", "pump-3/pressure", "mean_up")
    assert "http://127.0.0.1:" in said
    assert "ERROR" not in said
    assert demo.returncode == 0
    assert not list(tmp_path.iterdir())
