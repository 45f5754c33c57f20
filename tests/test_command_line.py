"""What all commands share: the help, the version, the default config and the advice on extras."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from unittest.mock import patch

import click
import pytest

from emsd import installation
from emsd.cli.main import cli
from emsd.cli.manual import man_page
from emsd.installation import install_advice
from tests.support import REPOSITORY, emsd

LOG = "time_s,voltage_v,current_a\n0,12.6,0\n3600,12.4,-8\n"
PROJECT = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]


def test_no_summary_is_cut_off():
    listed = " ".join(emsd("--help").stdout.split())
    for name, command in cli.commands.items():
        first_sentence = re.match(r".*?\.(?=\s|$)", " ".join(command.help.split()))[0]
        assert f"{name} {first_sentence}" in listed


@pytest.mark.parametrize("name", cli.commands)
def test_each_help_has_an_example_that_the_command_accepts(name):
    examples = re.findall(rf"emsd {name}\b([^>\n]*)", emsd(name, "-h").stdout.split("Example")[1])
    assert examples
    for example in examples:
        with patch("emsd.cli.options.default_config", return_value="monitor"):
            cli.commands[name].make_context(name, shlex.split(example))


def test_the_man_page_has_every_command_and_option():
    page = man_page("2026-01-01").replace(r"\-", "-")
    for name, command in cli.commands.items():
        section = page.split(f'.SS "\\&emsd {name} ')[1].split(".SS")[0]
        options = (one for one in command.params if isinstance(one, click.Option))
        assert all(option.opts[-1] in section for option in options)


def test_the_man_page_needs_no_compiled_module():
    script = "import sys, emsd.cli.manual as m; m.man_page(''); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"emsd._core", "pydantic_core", "cantools", "can"} & set(loaded)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """Its git command, with one commit made."""
    (tmp_path / "emsd").mkdir()
    (tmp_path / "emsd/commit.txt").write_text("$Format:%h$\n")
    (tmp_path / ".gitattributes").write_text((REPOSITORY / ".gitattributes").read_text())
    monkeypatch.setattr(installation, "COMMIT_FILE", tmp_path / "emsd/commit.txt")

    def git(*words):
        command = ["git", "-c", "user.name=a", "-c", "user.email=a@example.org", *words]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    git("init", "--quiet")
    git("add", ".")
    git("commit", "--quiet", "--message", "First")
    return git


def test_the_version_names_the_checkouts_commit(checkout, tmp_path):
    head = checkout("rev-parse", "HEAD")[:7]
    assert emsd("--version").stdout == f"emsd, version 0.1.0 (commit {head})\n"
    (tmp_path / ".gitattributes").write_text("")
    assert f"(commit {head}-dirty)" in emsd("--version").stdout


def test_the_commit_has_the_same_length_in_every_clone(checkout):
    checkout("config", "core.abbrev", "9")  # as in a clone with many objects
    assert installation.commit() == checkout("rev-parse", "HEAD")[:7]


def test_an_archive_keeps_its_commit(checkout, tmp_path, monkeypatch):
    checkout("archive", "--output", "source.zip", "HEAD")
    shutil.unpack_archive(tmp_path / "source.zip", tmp_path / "copy")
    monkeypatch.setattr(installation, "COMMIT_FILE", tmp_path / "copy/emsd/commit.txt")
    assert installation.commit() == checkout("rev-parse", "HEAD")[:7]


def test_a_copy_inside_another_repository_does_not_take_its_commit(checkout, tmp_path, monkeypatch):
    shutil.copytree(tmp_path / "emsd", tmp_path / "copy/emsd")
    monkeypatch.setattr(installation, "COMMIT_FILE", tmp_path / "copy/emsd/commit.txt")
    assert installation.commit() == "unknown"


def test_without_git_the_commit_is_unknown(checkout, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert installation.commit() == "unknown"


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The place of the installed config. The working directory is empty."""
    path = tmp_path / "etc/emsd.toml"
    path.parent.mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(installation, "DEFAULT_CONFIGS", ("./emsd.toml", str(path)))
    return path


def test_the_config_is_the_given_one_then_the_local_one_then_the_installed_one(installed):
    installed.write_text('extends = "bus-24v"')
    assert emsd("check").stdout.startswith(f"{installed} is valid: 24 V")
    Path("emsd.toml").write_text('extends = "car-12v"')
    local = emsd("check")
    assert local.stdout.startswith("./emsd.toml is valid: 12 V")
    assert local.stderr == "Using the config ./emsd.toml.\n"
    assert emsd("check", "-c", "bus-24v").stdout.startswith("bus-24v is valid: 24 V")


NEED_A_CONFIG = ["check", "doctor", "reset-battery", "run", "fit a.csv", "replay a.csv"]
NEED_A_CONFIG += ["report a.csv"]


@pytest.mark.parametrize("command", NEED_A_CONFIG)
def test_with_no_config_anywhere_the_places_are_named(installed, write, command):
    write(LOG, "a.csv")
    result = emsd(*command.split())
    assert result.status == 2
    assert "no ./emsd.toml or /etc/emsd/emsd.toml" in result.stderr


@pytest.mark.parametrize("command", [*NEED_A_CONFIG, "tune pwm.csv"])
def test_a_bad_local_config_is_not_passed_over(installed, write, command):
    write(LOG, "a.csv")
    write("time_s,voltage_v,pwm_raw\n0,27,20\n1,27,30\n", "pwm.csv")
    installed.write_text('extends = "bus-24v"')
    write('extends = "bus-24v"\nbattery.cells = 700', "emsd.toml")
    command = [sys.executable, "-m", "emsd", *command.split()]  # run changes its process
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 78
    assert "battery.cells" in result.stderr


def test_a_command_that_works_without_a_config_ignores_the_default(installed, write):
    write("not TOML", "emsd.toml")
    assert emsd("sim", "start", "--json").json["scenario"] == "start"


@pytest.mark.parametrize("command", ["replay", "report"])
def test_the_default_config_is_not_overwritten(installed, write, command):
    config = Path(write('extends = "monitor"', "emsd.toml"))
    assert emsd(command, write(LOG, "a.csv"), "--out", "emsd.toml").status == 2
    assert config.read_text() == 'extends = "monitor"'


def test_with_pip_the_advice_needs_no_source():
    words = shlex.split(install_advice("fit").partition(": ")[2])
    [scipy] = PROJECT["optional-dependencies"]["fit"]
    assert words == [sys.executable, "-m", "pip", "install", scipy]


def test_without_pip_the_advice_names_the_packages():
    with patch("emsd.installation.find_spec", return_value=None):
        advice = install_advice("fit")
    assert "scipy" in advice
    assert "pip" not in advice.replace(sys.prefix, "")


@pytest.fixture
def gateway(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    (tmp_path / installation.DAEMON_ONLY_MARK).touch()


def test_on_a_gateway_the_advice_is_another_computer(gateway, write):
    with patch("emsd.cli.options.find_spec", return_value=None):
        result = emsd("tune", write(LOG, "a.csv"))
    assert result.status == 1
    assert re.search(r"needs scipy.*another computer.*'\.\[fit\]'", result.stderr)
    assert "pip" not in install_advice("systemd")


def test_missing_numpy_is_explained(gateway, write, monkeypatch):
    monkeypatch.setitem(sys.modules, "numpy", None)
    out_of_order = write("time_s,voltage_v\n0,12.6\n2,12.5\n1.5,12.5\n3,12.4\n", "a.csv")
    assert re.search(
        "needs numpy.*another computer", emsd("replay", out_of_order, "-c", "monitor").status
    )


def test_tables_and_progress_need_nothing_that_a_gateway_leaves_out(write):
    deploy = runpy.run_path(str(REPOSITORY / "deploy/daemon_venv.py"))
    hidden = dict.fromkeys([deploy["LEFT_OUT"], *deploy["REMOVED"]])
    script = f"import sys; sys.modules.update({hidden}); import rich.progress, emsd.__main__ as m"
    command = [sys.executable, "-c", f"{script}; m.main()", "replay", write(LOG, "a.csv")]
    assert "voltage_v" in subprocess.check_output([*command, "-c", "monitor"], text=True)
