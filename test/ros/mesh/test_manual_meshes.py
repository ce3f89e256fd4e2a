"""The manual's meshes, but for those that would look for other machines."""

import pytest
from helpers import summary
from manual import commands, shortened, write_inputs

LOCAL = [words for words in commands("mesh") if "--discovery" not in words]


@pytest.mark.parametrize("words", LOCAL, ids=" ".join)
def test_they_run(words, spawn, tmp_path):
    write_inputs(tmp_path, words)
    assert spawn(*shortened(words)).wait(120) == 0
    assert summary(tmp_path / "out")["rounds"] == 2
