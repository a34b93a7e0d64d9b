import json
import shutil
from pathlib import Path

import pytest

import bilevel
from bilevel.study.naming import differences

FORMAT_1 = Path(__file__).parent / "format1"  # as it was released; never write it anew


def test_format_1_opens_whole(command, tmp_path):
    runs = bilevel.load_runs(FORMAT_1)
    rows = [json.loads(line) for line in (FORMAT_1 / "runs.jsonl").read_text().splitlines()]
    assert list(runs["variant"].unique()) == ["smoothing=chks", "smoothing=fischer_burmeister"]
    for key in rows[0].keys() - {"variant"}:
        assert runs[key].tolist() == [row[key] for row in rows]
    assert command("report", FORMAT_1, "--out", "o")[0] == 0
    assert "now    verified at -2.0769" in command("replay", FORMAT_1, "variant=1", "problem=tp01")[1]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("study.json", '"format": 1', '"format": 2', "upgrade bilevel"),
        ("study.json", "{", "", "study.json: damaged"),
        ("runs.jsonl", "{", "", "runs.jsonl:1: damaged"),
        ("runs.jsonl", '"variant":0', '"variant":7', "runs.jsonl"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, name, old, new, message):
    folder = shutil.copytree(FORMAT_1, tmp_path / "copy")
    (folder / name).write_text((folder / name).read_text().replace(old, new, 1))
    with pytest.raises(bilevel.InputError, match=message):
        bilevel.load_runs(folder)


def test_variants_are_told_apart_by_choice_then_setting_then_folder():
    def variant(choice, setting, folder):
        return {"choices": {"a": choice, "same": 0}, "settings": {"b": setting}, "folder": folder}

    found = differences([variant(1, 1, "x"), variant(2, 1, "x"), variant(2, 2, "y"), variant(2, 2, "z")])
    assert found == [{"a": 1}, {"a": 2, "b": 1}, {"a": 2, "b": 2, "folder": "y"}, {"a": 2, "b": 2, "folder": "z"}]


@pytest.mark.parametrize("words", [["variant=de"], []])
def test_replay_names_the_variants(command, words):
    status, _, errors = command("replay", FORMAT_1, *words)
    assert status == 2
    for number, name in enumerate(bilevel.load_runs(FORMAT_1)["variant"].cat.categories):
        assert f"  {number}: {name}\n" in errors


def test_a_damaged_file_beside_the_runs_is_named(command):
    (shutil.copytree(FORMAT_1, Path("study")) / "tuning.json").write_text("{")
    status, _, errors = command("report", "study")
    assert (status, "tuning.json: damaged" in errors) == (2, True)
