"""Users' files, and the modules beside them."""

import sys

import pytest

from flowkeel import InputError
from flowkeel.plugins import load_from_file, sources_beside

FOLDER = {
    "mine.py": """
import json, controller, helper, tools.deep as deep, plain.thing
from . import near
from tools import deep as same

def answer():
    import late
    words = helper.WORD, late.WORD, deep.WORD, plain.thing.WORD, near.WORD
    return *words, same is deep, json.dumps(1), controller.Strategy.__name__
""",
    "helper.py": "from second import WORD",
    "second.py": "WORD = '{word}'",
    "late.py": "WORD = 'late {word}'",
    "near.py": "WORD = 'near'",
    "tools/__init__.py": "",
    "tools/deep.py": "from tools.other import WORD",
    "tools/other.py": "import second; WORD = 'deep ' + second.WORD",
    "plain/thing.py": "WORD = 'no __init__'",
}
NOT_IMPORTED = ("controller.py", "json.py", "nms.py", "unrelated.py")


def lay_out(folder, word):
    for name, text in (FOLDER | dict.fromkeys(NOT_IMPORTED, "raise RuntimeError('imported')")).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text.replace("{word}", word))
    return folder / "mine.py"


def test_each_file_gets_the_modules_beside_it_and_nobody_else_does(tmp_path):
    path = list(sys.path)
    answers = {word: load_from_file(lay_out(tmp_path / word, word), "answer") for word in "ab"}
    for word, answer in answers.items():
        assert answer() == (
            word,
            f"late {word}",
            f"deep {word}",
            "no __init__",
            "near",
            True,
            "1",
            "Strategy",
        )
    assert (sys.path, "helper" in sys.modules) == (path, False)


def test_only_the_modules_that_it_imports_are_copied(tmp_path):
    assert sources_beside(lay_out(tmp_path, "a")).keys() == FOLDER.keys() - {"mine.py"}


def test_a_file_called_controller_can_import_ours(tmp_path):
    (tmp_path / "controller.py").write_text("from controller import Strategy")
    assert load_from_file(tmp_path / "controller.py", "Strategy").__module__ == "controller.strategy"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("import absent", "No module named 'absent'"),
        ("from helper import absent", "cannot import name 'absent' from 'helper'"),
        ("raise SystemExit(3)", "SystemExit: 3"),
    ],
)
def test_an_import_that_fails_says_why(tmp_path, text, words):
    lay_out(tmp_path, "a").write_text(text)
    with pytest.raises(InputError, match=words):
        load_from_file(tmp_path / "mine.py", "answer")
