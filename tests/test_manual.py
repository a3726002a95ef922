"""The README and the tutorials run as they are typed, and print what they show."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text("utf-8")
# Only the first part needs real recordings.
EXAMPLES, LABORATORY = (
    (ROOT / "docs/first-day.md").read_text("utf-8").split("## Your own laboratory")
)
BLOCK = re.compile(r"```(python|console|text)\n(.*?)```", re.S)
NUMBER = re.compile(r"\d+(?:\.\d+)?")


def assert_shows(shown, printed):
    """The words must be the same. The numbers may differ a little between processors."""
    first, gap, last = shown.partition("\n...\n")  # such a line stands for any number of lines
    if gap:
        lines = printed.splitlines()
        left_out = slice(first.count("\n") + 1, len(lines) - last.count("\n"))
        del lines[left_out]
        shown, printed = f"{first}\n{last}", "\n".join(lines)
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
    for a, b in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True):
        last_digit = 10 ** -len(a.partition(".")[2])
        assert float(b) == pytest.approx(float(a), rel=0.05, abs=1.01 * last_digit), printed


def follow(text, cli, capsys):
    """Run the page's Python and console blocks in order. A text block shows the last output."""
    names, printed = {}, ""
    blocks = BLOCK.findall(text)
    assert blocks
    for kind, code in blocks:
        if kind == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        elif kind == "text":
            assert_shows(code, printed)
        else:
            before, *steps = code.split("$ emgdl ")
            assert not before, "a console block must start with an emgdl command"
            for step in steps:
                command, _, shown = step.partition("\n")
                status, printed, errors = cli(*shlex.split(command))
                assert status == 0, errors
                assert_shows(shown, printed)


@pytest.mark.parametrize("text", [README, EXAMPLES], ids=["README", "first-day"])
def test_with_the_example_recordings(text, real, cli, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(text, cli, capsys)


@pytest.mark.release
def test_a_laboratorys_first_day(cli, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(LABORATORY, cli, capsys)


@pytest.mark.release
def test_the_study(cli, tiny, tmp_path, no_rendering):
    """Its commands, with small simulated cohorts in place of the public ones."""
    small = [override for override in tiny if "subjects_per_class" not in override]
    stand_ins = {
        "data=mendeley": ["data.subjects_per_class=7", *small],
        "data=emglab": ["data=simulated", "data.seed=1", "data.subjects_per_class=2"],
        "split.folds=5": ["split.folds=2"],
        "split.train_subjects=6,12,24,48": ["split.train_subjects=6,12"],
    }
    page = (ROOT / "docs/study.md").read_text("utf-8").replace("python train.py", "emgdl train")
    lines = "".join(re.findall(r"```sh\n(.*?)```", page, re.S)).replace("\\\n", "").splitlines()
    for line in lines:
        words = [new for word in shlex.split(line)[1:] for new in stand_ins.get(word, [word])]
        status, printed, errors = cli(*words)
        assert status == 0, errors
        assert "test=false" not in words or "test subjects" not in printed
    assert (tmp_path / "table.tex").is_file()
