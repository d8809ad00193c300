"""What `help()` says of each public name."""

import doctest
import inspect
import re

import pytest

import qcabench
from qcabench.plans.settings import SETTINGS

# Users get these from a function, so their constructors are not public.
HANDED_BACK = (qcabench.Report, qcabench.Comparison, qcabench.CircuitScore)


def public_objects():
    for module in (qcabench, qcabench.studies):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path, value
            for member in vars(value) if inspect.isclass(value) else ():
                if not member.startswith(("_", "model_")):
                    found = getattr(value, member)
                    if callable(found) or isinstance(found, property):
                        yield f"{path}.{member}", found


OBJECTS = dict(public_objects())


@pytest.mark.parametrize("name", OBJECTS)
def test_each_has_its_arguments_its_result_and_an_example(name):
    value = OBJECTS[name]
    text = inspect.cleandoc(value.__doc__ or "")
    assert text and (isinstance(value, property) or "Example:\n    >>> " in text)
    if isinstance(value, property) or value in (*HANDED_BACK, qcabench.InputError, qcabench.ServiceError):
        return
    for argument in inspect.signature(value).parameters.keys() - {"self"}:
        assert re.search(rf"^    \**{argument}: ", text, re.MULTILINE), argument
    assert inspect.isclass(value) or "Returns:" in text


def test_plan_explains_every_setting():
    assert all(f"  {name}: {each.description}" in qcabench.plan.__doc__ for name, each in SETTINGS.items())


@pytest.mark.slow
def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for name, value in OBJECTS.items():
        runner.run(doctest.DocTestParser().get_doctest(value.__doc__, {}, name, None, None))
    assert runner.tries > len(OBJECTS) and not runner.failures
