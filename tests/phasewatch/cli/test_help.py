import re
import shlex

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from phasewatch.cli import app

ROOT = get_command(app)


def paths(command, path=()):
    yield path
    for name, inner in getattr(command, "commands", {}).items():
        yield from paths(inner, (*path, name))


@pytest.mark.parametrize("path", list(paths(ROOT)), ids=" ".join)
def test_every_help_has_examples_that_its_command_accepts(path):
    shown = CliRunner().invoke(app, [*path, "-h"]).stdout
    examples = re.findall(r"^ +phasewatch (.+?)(?: > .*|   .*)?$", re.sub(r"\\\n +", "", shown), re.MULTILINE)
    assert examples
    for example in examples:
        command, words = ROOT, shlex.split(example)
        assert tuple(words[: len(path)]) == path
        while words and words[0] in getattr(command, "commands", {}):
            command = command.commands[words.pop(0)]
        if "-h" not in words:
            command.make_context("phasewatch", words)  # raises for an unknown flag, a missing one or a bad value
