import os
import re
import shlex
import shutil
import subprocess

import pytest
import yaml

import postforecasts as pf
from postforecasts.datasets.project import project_root


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (project_root() / page).read_text(), re.DOTALL)


def test_the_readmes_python_runs(capsys):
    (example,) = blocks("README.md", "python")
    exec(example, {})
    assert "auto" in capsys.readouterr().out


@pytest.mark.parametrize("page", ["README.md", "book/commands.md"])
def test_the_commands_on_a_hub_run(page, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    script = next(block for block in blocks(page, "bash") if "simulate_hub_folder" in block)
    for program, *arguments in (shlex.split(line, comments=True) for line in script.splitlines()):
        if program == "python":
            exec(arguments[1], {})
        elif program == "mv":
            shutil.move(*arguments)
        elif program == "postforecasts":
            assert cli(*arguments)[0] == 0
    assert (tmp_path / "comparison.html").exists() and list(tmp_path.glob("adjusted/model-output/*/*.csv"))


def test_the_readmes_first_run_gains(tmp_path, monkeypatch, cli):
    """Scored on the outcomes that the simulation has not yet published."""
    monkeypatch.chdir(tmp_path)
    script = next(block for block in blocks("README.md", "bash") if "simulate_hub_folder" in block)
    simulate, move, adjust = map(shlex.split, script.splitlines()[:3])
    exec(simulate[2], {})
    shutil.move(*move[1:])
    status, written, said = cli(*adjust[1:])
    assert status == 0 and "Warning" not in said

    truth = pf.simulate_hub(20, 30).query("target_type == 'Cases'")
    truth = truth[["location", "target_end_date", "true_value"]].drop_duplicates()
    before, after = (
        pf.score(pf.read_forecasts(path, truth)).wis.sum() for path in (adjust[2], written.strip())
    )
    assert after < 0.9 * before
    advice = pf.compare_methods("my-hub", methods="guarded", where="model=overconfident").recommendations
    assert advice.method.item() == "guarded"


@pytest.mark.parametrize(
    ("has_file", "has_data", "event", "is_due"),
    [
        (False, True, "hourly", True),
        (False, False, "hourly", False),
        (False, False, "last try", True),
        (True, True, "hourly", False),
        (True, True, "last try", False),
        (True, False, "by hand", True),
    ],
)
def test_when_the_scheduled_job_goes_ahead(has_file, has_data, event, is_due, tmp_path):
    (workflow,) = map(yaml.safe_load, blocks("book/commands.md", "yaml"))
    script = next(
        step["run"] for step in workflow["jobs"]["forecast"]["steps"] if "MAY_WAIT" in step.get("env", {})
    )
    (tmp_path / "hub/target-data").mkdir(parents=True)
    (tmp_path / "hub/target-data/target-hospital-admissions.csv").write_text("2031-01-04" if has_data else "")
    (tmp_path / "forecasts").mkdir()
    if has_file:
        (tmp_path / "forecasts/2031-01-11-team-model.csv").touch()
    calendar = 'date() { [ "$2" = "last saturday" ] && echo 2031-01-04 || echo 2031-01-11; }\n'
    settings = {"MAY_WAIT": event == "hourly", "BY_HAND": event == "by hand"}
    environment = {name: str(value).lower() for name, value in settings.items()}
    environment |= {"GITHUB_ENV": "due", "PATH": os.environ["PATH"]}
    subprocess.run(["bash", "-ec", calendar + script], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "due").exists() == is_due


def test_the_reference_covers_the_interface():
    page = (project_root() / "book/api.md").read_text()
    assert [
        name for name in [*pf.__all__, *pf.available_methods()] if not re.search(rf"\b{name}\b", page)
    ] == []
    assert all(getattr(pf, name) for name in pf.__all__)
