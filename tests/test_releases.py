"""A program that was written against a release keeps working."""

import pytest

from tests.releases import program_73645c5, program_cf4c62b, program_dad1ff8

PARTS = [*program_73645c5.PARTS, *program_cf4c62b.PARTS, *program_dad1ff8.PARTS]


@pytest.mark.parametrize("part", PARTS, ids=lambda part: f"{part.__module__[-7:]} {part.__name__}")
def test_a_released_program(tmp_path, monkeypatch, part):
    monkeypatch.chdir(tmp_path)
    part()
