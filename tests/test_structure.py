"""The shape of the project: its layers, where `unsafe` may be, and the links between its pages."""

import graphlib
import re

import pytest

from support.paths import ROOT

SRC = ROOT / "src"
README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").glob("*.md"))

# From the top down.
LAYERS = [
    {"cli"},
    {"daemon", "control"},
    {"frontend", "record", "trigger", "metrics"},
    {"session", "sequence"},
    {"port", "registry", "auth", "logstore"},
    {"device", "sys"},
    {"proto", "text", "config", "import", "line", "error", "small_file"},
]
DEPTH = {module: depth for depth, layer in enumerate(LAYERS) for module in layer}

COMMENT_OR_LITERAL = re.compile(
    r"""//[^\n]* | /\*.*?\*/ | \b[bc]?r(\#*)".*?"\1 | "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])'""",
    re.VERBOSE | re.DOTALL,
)


def code(source):
    return COMMENT_OR_LITERAL.sub(" ", source)


def module_of(file):
    return file.relative_to(SRC).parts[0].removesuffix(".rs")


def imports(source):
    """The first name of each path from `crate::`, also of those in a group."""
    text = code(source)
    names = set()
    for start in re.finditer(r"\bcrate::", text):
        nesting, previous = 0, ","
        for match in re.compile(r"\w+|\S").finditer(text, start.end()):
            token = match[0]
            if nesting <= 1 and previous in "{," and token.isidentifier():
                names.add(token)
            nesting += (token == "{") - (token == "}")
            previous = token
            if nesting == 0:
                break
    return names


def links(page):
    """The files that a page's relative links lead to."""
    prose = re.sub(r"^```.*?^```|`[^`\n]*`", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)
    targets = re.findall(r"\]\(([^)\s#]+)", prose)
    return {(page.parent / to).resolve() for to in targets if not re.match(r"\w+:", to)}


@pytest.fixture(scope="module")
def uses():
    """For each top-level module, the others that it imports."""
    graph = {}
    for file in SRC.rglob("*.rs"):
        module = module_of(file)
        if module not in ("lib", "main"):
            graph.setdefault(module, set()).update(imports(file.read_text()) - {module})
    return graph


def test_imports_are_found_in_paths_and_groups_but_not_in_comments_or_strings():
    source = """
        use crate::a::{x, y};
        use crate::{b, c::{x, y}, d::x as z,
            e};
        // crate::comment
        let quote = ('"', crate::f::x("crate::string"), r#"" crate::raw"#);
    """
    assert imports(source) == set("abcdef")


def test_every_module_has_a_layer(uses):
    assert set(uses) == set(DEPTH)


def test_no_module_imports_from_a_layer_above_its_own(uses):
    upward = [(user, used) for user in uses for used in uses[user] if DEPTH[used] < DEPTH[user]]
    assert upward == []


def test_imports_form_no_cycle(uses):
    try:
        graphlib.TopologicalSorter(uses).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" is imported by ".join(error.args[1]))


def test_unsafe_is_only_in_the_system_layer():
    files = [file for file in SRC.rglob("*.rs") if re.search(r"\bunsafe\b", code(file.read_text()))]
    assert [file for file in files if module_of(file) not in ("sys", "device")] == []


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_every_relative_link_leads_to_a_file(page):
    assert {target for target in links(page) if not target.exists()} == set()


def test_the_readme_links_to_every_page():
    assert set(PAGES) - links(README) == set()
