"""A program written against any release keeps working."""

import json
from pathlib import Path

import pytest

from tests.released import interface, programs
from tests.released.ccf3ca2 import programs as later_programs

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
DATA = {"9f11ca7": Path(__file__).parent / "data", "ccf3ca2": Path(__file__).parent / "ccf3ca2" / "data"}
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def released(name, release="9f11ca7"):
    return json.loads((DATA[release] / f"{name}.json").read_text())


def breaks(before, now):
    """The ways in which a call that suited the parameters `before` may not suit those of `now`."""
    kinds = {name: (kind, optional) for name, kind, optional in now}
    ordered = [name for name, kind, _ in before if kind in BY_POSITION]
    if [name for name, kind, _ in now if kind in BY_POSITION][: len(ordered)] != ordered:
        yield "the order of the positional parameters"
    for name, _, optional in before:
        if name not in kinds or optional > kinds.pop(name)[1]:
            yield f"{name} is gone, or is now required"
    yield from (f"{name} is new and required" for name, (kind, optional) in kinds.items() if not optional)


@pytest.mark.parametrize(
    "now",
    [lambda a: 0, lambda b=0, a=0: 0, lambda a, b: 0, lambda a, *, b=0: 0, lambda a, b=0, *, c: 0],
)
def test_a_broken_signature_is_seen(now):
    assert list(breaks(interface.parameters(lambda a, b=0: 0), interface.parameters(now)))


@pytest.mark.parametrize("release", DATA)
def test_every_public_name_takes_the_arguments_that_it_took(release):
    before, now = released("signatures", release), interface.signatures()
    assert before.keys() <= now.keys()
    broken = {name: list(breaks(parameters, now[name])) for name, parameters in before.items() if parameters}
    assert not {name: ways for name, ways in broken.items() if ways}


@pytest.mark.parametrize(("release", "command"), [(one, name) for one in DATA for name in released("flags", one)])
def test_a_command_takes_the_flags_that_it_took(release, command):
    before, now = released("flags", release)[command], interface.flags()[command]
    for flag, old in before.items():
        assert now[flag]["values"] == old["values"], flag
        assert not now[flag]["choices"] or (old["choices"] and set(old["choices"]) <= set(now[flag]["choices"])), flag
    assert all(before.get(flag, {}).get("required") for flag in now if now[flag]["required"])


@pytest.mark.parametrize(("release", "written"), [("9f11ca7", programs), ("ccf3ca2", later_programs)], ids=DATA)
def test_outcomes_have_the_attributes_that_they_had(release, written):
    before = released("attributes", release)
    for name, outcome in written.outcomes().items():
        assert not [attribute for attribute in before[name] if not hasattr(outcome, attribute)], name


@pytest.mark.parametrize(("page", "blocks"), released("manual").items(), ids=released("manual"))
def test_the_released_manual_runs(page, blocks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    if page == "tutorial":
        (tmp_path / "fin.py").write_text(blocks[0])
    names = {"__name__": "__main__"}
    exec("\n".join(blocks[page == "tutorial" :]), names)
    assert names["uq"].__name__ == "uqflow"


@pytest.mark.parametrize("estimator", programs.ESTIMATORS)
def test_a_named_estimator_gives_the_released_result_for_a_seed(estimator):
    runs, before = programs.seeded_runs(), released("seeded")
    for name in (name for name in before if name.startswith(f"{estimator},")):
        result = runs[name]()
        assert result.evaluations == before[name]["evaluations"], name
        assert result.value == pytest.approx(before[name]["value"], rel=1e-7), name
