"""`shiftwatch arl` and `shiftwatch design`, as a user types them."""

import json
import os
import pty
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from monitors.charts import CHARTS
from streams.cli.main import main

CSGS = "csgs g1=1.2 g2=2.6 k=0.2 h=3.4"
#: Parameters that no design can choose, in each way that a list can be typed.
MODELS = {
    **dict.fromkeys(("p", "np", "binomial"), "rate=0.1 size=200"),
    **dict.fromkeys(("c", "poisson"), "rate=20"),
    "u": "rate=8 size=2.5",
    "arma_shewhart": "phi=0.5,0.2",
    "arma_cusum": "phi=0.6",
    "cuscore_ramp": "theta1=0.05",
    "cuscore_sine": "period=12",
    "cuscore_harmonic": "theta1=[0.5,0.7] period=12",
    "cuscore_ima": "theta0=0.3 theta1=-0.4 sigma=2",
    "cuscore_linear": "theta0=4,6 theta1=4.5,6.3 sigma=2 x=2,3,7,5",
    "cuscore_recursive": "sigma=2",
}


@pytest.fixture
def run(monkeypatch, capsys):
    """Run a command in this process, which saves a second of imports each time."""

    def command(line, status=0):
        monkeypatch.setattr(sys, "argv", ["shiftwatch", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        assert (stop.value.code or 0) == status, printed.err
        return printed

    return command


def parsed(printed):
    return json.loads(printed.out, parse_constant=pytest.fail)


@pytest.mark.slow
def test_arl_prints_one_json_document(shiftwatch):
    done = shiftwatch("arl", *CSGS.split(), "--shift", "0,1", "--json")
    document = json.loads(done.stdout)
    assert done.stderr == ""
    assert document["chart"] == "csgs"
    assert document["params"] == {"g1": 1.2, "g2": 2.6, "k": 0.2, "h": 3.4, "sides": "two", "n": 1}
    # Chung (1985) Table 4.1, recomputed independently.
    assert document["rows"][0] == {
        "shift": 0,
        "scale": 1,
        "arl": pytest.approx(467.16, 1e-5),
        "sdrl": pytest.approx(459.371, 1e-5),
        "median": 326,
        "method": "markov chain",
    }


def test_lists_give_a_row_for_each_pair(run):
    rows = parsed(run(f"arl {CSGS} --shift -1,1 --scale 1 --scale 2 --json"))["rows"]
    assert [(row["shift"], row["scale"]) for row in rows] == [(-1, 1), (-1, 2), (1, 1), (1, 2)]
    assert rows[0]["arl"] == pytest.approx(rows[2]["arl"])


def test_quantiles_and_chances_describe_one_distribution(run):
    [row] = parsed(run(f"arl {CSGS} --shift 1 --within 10,20 --quantiles 0.44,0.45 --json"))["rows"]
    assert row["within"] == pytest.approx({"10": 0.446964, "20": 0.862712}, abs=1e-6)
    assert row["quantiles"] == {"0.44": 10, "0.45": 11}


def test_infinite_arl_is_null_in_json_and_inf_in_the_table(run):
    line = f"arl {CSGS} sides=upper --shift -60"
    [row] = parsed(run(f"{line} --json"))["rows"]
    assert (row["arl"], row["sdrl"], row["median"]) == (None, None, None)
    assert run(line).out.splitlines()[-1].split()[:5] == ["-60", "1", "inf", "inf", "inf"]


def test_simulated_row_has_its_error_and_follows_the_seed(run):
    first, again, other = (
        parsed(run(f"arl {CSGS} --ar 0.5 --runs 400 --seed {seed} --json"))["rows"][0] for seed in (1, 1, 2)
    )
    assert first == again != other
    assert first["method"] == "simulation"
    assert first["standard_error"] == pytest.approx(first["sdrl"] / 20)


@pytest.mark.slow
def test_progress_bar_goes_to_a_terminal_and_leaves_stdout_as_json():
    screen, terminal = pty.openpty()
    command = [
        sys.executable,
        "-m",
        "streams",
        "arl",
        *CSGS.split(),
        "--ar",
        "0.5",
        "--runs",
        "300",
        "--json",
    ]
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    )
    os.close(terminal)
    assert b"simulating" in os.read(screen, 65536)
    os.close(screen)
    assert json.loads(done.stdout)["rows"][0]["method"] == "simulation"


def test_baseline_errors_act_as_a_shift_and_a_scale(run):
    [wrong] = parsed(run(f"arl {CSGS} --mean-error 0.5 --sd-ratio 2 --json"))["rows"]
    [moved] = parsed(run(f"arl {CSGS} --shift -0.25 --scale 0.5 --json"))["rows"]
    assert wrong["arl"] == moved["arl"]


def test_design_for_a_baseline_holds_for_nine_baselines_in_ten(run):
    words = run("design cusum --arl 500 --baseline 200").out.splitlines()[0]
    [row] = parsed(run(f"arl {words} --baseline 200 --json"))["rows"]
    assert row["learned"]["0.1"] == pytest.approx(500, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", CHARTS)
def test_printed_design_feeds_back_into_arl(run, name):
    words, titles, figures = run(f"design {name} {MODELS.get(name, '')} --arl 50").out.splitlines()
    [row] = parsed(run(f"arl {words} --json"))["rows"]
    assert titles.split()[0] == "arl0"
    assert row["arl"] == pytest.approx(float(figures.split()[0]), rel=1e-4)


def test_design_json_has_the_contract_keys_and_keeps_pins(run):
    document = parsed(run("design csgs k=1/3 --arl 1e4 --shift 1 --json"))
    assert list(document) == ["chart", "params", "arl0", "arl1", "method"]
    assert document["params"]["k"] == pytest.approx(1 / 3)
    assert document["arl0"] == pytest.approx(1e4, rel=1e-4)


@pytest.mark.slow
def test_compare_ranks_and_draws_each_chart(run, tmp_path):
    picture = tmp_path / "curves.svg"
    designs = parsed(run(f"design --compare dims=3 --arl 500 --plot {picture} --json"))["designs"]
    delays = [found["arl1"] for found in designs]
    assert len(delays) > 1
    assert delays == sorted(delays)
    assert all(found["chart"] in picture.read_text() for found in designs)


def test_spread_chart_is_drawn_against_the_ratio(run, tmp_path):
    run(f"arl csgs_sd g1=1.2 g2=2.46 k=0.25 h=7 --plot {tmp_path}/curve.svg")
    assert ElementTree.parse(tmp_path / "curve.svg").getroot().tag.endswith("svg")
    assert "ratio of standard deviations" in (tmp_path / "curve.svg").read_text()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("arl csgz", "did you mean 'csgs'"),
        ("arl csgs g1=1", "csgs needs k, h, g2"),
        (f"arl {CSGS} side=upper", "did you mean 'sides'"),
        (f"arl {CSGS} sides=both", "both"),
        (f"arl {CSGS} upper", "name=value"),
        (f"arl {CSGS} h=5", "given twice"),
        (f"arl {CSGS} n=nan", "finite"),
        (f"arl {CSGS} --shift 1,x", "--shift must be a finite number, not 'x'"),
        (f"arl {CSGS} --scale 0", "scale"),
        (f"arl {CSGS} --start warm", "warm"),
        (f"arl {CSGS} --noise pink", "pink"),
        (f"arl {CSGS} --ar 1.2", "1.2"),
        (f"arl {CSGS} --quantiles 50", "between 0 and 1"),
        (f"arl {CSGS} --within 2.5", "whole numbers"),
        (f"arl {CSGS} --sd-ratio 0", "--sd-ratio"),
        (f"arl {CSGS} --baseline 100 --ar 0.5", "--baseline"),
        (f"arl {CSGS} --plot curve.txt", ".png"),
        (f"arl {CSGS} --plot no/such/curve.png", "folder"),
        ("arl csgs g1=1 g2=2 k=0.5 h=1e6", "states"),
        ("design csgs", "--arl"),
        ("design --arl 100", "name a chart"),
        ("design csgs --arl nan", "arl must be"),
        ("design csgs arl=5 --arl 100", "no parameter 'arl'"),
        ("design --compare gauge=1 --arl 100", "no chart fits"),
        ("design csgs --arl 100 --confidence 0.9", "needs --baseline"),
    ],
)
def test_bad_request_exits_2_with_one_line(run, line, words):
    printed = run(f"{line} --json", status=2)
    assert printed.out == ""
    assert printed.err.count("\n") == 1
    assert words in printed.err
