"""Every public name is documented in full, and its examples run."""

import doctest
import inspect

import pytest
from numpydoc import validate

import napari_ftnn as ft

# An extended summary and a See Also section are optional.
OPTIONAL = {"ES01", "SA01"}


def public_names():
    for module in (ft, ft.degrade, ft.metrics, ft.tensor):
        for name in module.__all__:
            if callable(member := getattr(module, name)):
                yield f"{module.__name__}.{name}", member
            if inspect.isclass(member) and name.endswith("Result"):
                for own, method in inspect.getmembers(member, inspect.isfunction):
                    if not own.startswith("_"):
                        yield f"{module.__name__}.{name}.{own}", method


PUBLIC = dict(public_names())


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_valid(name, monkeypatch):
    # numpydoc looks for a class's source in the module that it claims, which is the public one.
    monkeypatch.setattr(validate.Validator, "source_file_def_line", 0)
    # Results are only ever returned, so their fields are listed as attributes, not as parameters.
    skipped = OPTIONAL | ({"PR01"} if inspect.isclass(PUBLIC[name]) else set())
    errors = [error for error in validate.validate(name)["errors"] if error[0] not in skipped]
    assert [error for error in errors if error[0] != "GL01"] == []  # the summary is on line one


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(examples)
    assert outcome.attempted
    assert not outcome.failed
