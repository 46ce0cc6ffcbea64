"""docs/api.md lists every public name and nothing else, so none becomes public by accident."""

import ast
import inspect
import re
import typing
from functools import cached_property
from pathlib import Path

import pytest

import tnqec

PAGE = Path(__file__).resolve().parents[1] / "docs" / "api.md"


def listed():
    """For each heading, the names in its table's first column, with any signature."""
    sections = {}
    for section in PAGE.read_text(encoding="utf-8").split("\n## ")[1:]:
        cells = " ".join(re.findall(r"^\| (`.*?`) \|", section, re.MULTILINE))
        sections[section.partition("\n")[0]] = dict(re.findall(r"`(\w+)(\(.*?\))?`", cells))
    return sections


def public_names(owner):
    names = set(dir(owner))
    if inspect.isclass(owner):
        names -= set(dir(tuple)) if issubclass(owner, tuple) else set()
        names |= set(typing.get_type_hints(owner))
        nodes = ast.walk(ast.parse(inspect.getsource(owner)))
        stores = (n for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store))
        names |= {node.attr for node in stores if getattr(node.value, "id", None) == "self"}
    return {name for name in names if not name.startswith("_")}


def held_by(thing):
    """What a user can reach in one step: members, the types that they hold, and subclasses."""
    if inspect.ismodule(thing) or inspect.isclass(thing):
        hints = typing.get_type_hints(thing)
        members = [hints.get(name) or getattr(thing, name, None) for name in public_names(thing)]
        return members + (thing.__subclasses__() if inspect.isclass(thing) else [])
    if isinstance(thing, property | cached_property):
        return [getattr(thing, "fget", None) or thing.func]
    if inspect.isroutine(thing):
        return [typing.get_type_hints(thing).get("return")]
    return list(typing.get_args(thing))


def owners():
    """By name, the public modules, and the classes with public members that they lead to."""
    found, waiting = {}, [tnqec]
    while waiting:
        thing = waiting.pop()
        if inspect.ismodule(thing) or inspect.isclass(thing):
            home = getattr(thing, "__module__", thing.__name__)
            if not home.startswith("tnqec") or thing in found.values():
                continue
            assert found.setdefault(thing.__name__, thing) is thing, "Two classes share a name."
        waiting += held_by(thing)
    return {name: owner for name, owner in found.items() if public_names(owner)}


def bare_signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare)).replace("'", '"')


LISTED, OWNERS = listed(), owners()


@pytest.mark.parametrize("heading", sorted(LISTED.keys() | OWNERS.keys()))
def test_the_page_has_each_public_name_and_its_true_signature(heading):
    assert heading in OWNERS, "The page has a section on something that is not public."
    owner, entries = OWNERS[heading], LISTED.get(heading, {})
    assert set(entries) == public_names(owner)
    if inspect.ismodule(owner):
        assert set(entries) == set(owner.__all__)
    written = {name: text for name, text in entries.items() if text not in ("", "(…)")}
    assert written == {name: bare_signature(getattr(owner, name)) for name in written}


def test_every_module_with_a_public_name_is_listed():
    root = Path(tnqec.__file__).parents[1]
    paths = [path.relative_to(root).with_suffix("") for path in (root / "tnqec").rglob("*.py")]
    modules = {".".join(path.parts).removesuffix(".__init__") for path in paths}
    assert {module for module in modules if "._" not in module} <= set(LISTED)


def test_links_lead_to_headings():
    links = re.findall(r"\]\(([\w.-]*)#([\w-]+)\)", PAGE.read_text(encoding="utf-8"))
    assert links
    for page, anchor in links:
        text = (PAGE.parent / (page or PAGE.name)).read_text(encoding="utf-8")
        headings = re.findall(r"^#+ (.*)", text.lower(), re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], page
