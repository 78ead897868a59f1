"""The shape of the project: its layers, where `unsafe` may be, and the links between its pages."""

import graphlib
import re

import pytest

from support.paths import ROOT
from support.rust_imports import code, folder_graphs, report

SRC = ROOT / "src"
README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").rglob("*.md"))

# From the top down.
LAYERS = [
    {"cli"},
    {"daemon"},
    {"frontend", "record", "trigger", "metrics"},
    {"session"},
    {"service"},
    {"sequence"},
    {"port", "registry", "auth", "logstore"},
    {"device", "sys"},
    {"proto", "text", "config", "import", "line", "error", "small_file"},
]
DEPTH = {module: depth for depth, layer in enumerate(LAYERS) for module in layer}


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


def write_crate(src, files):
    for name, text in {"lib.rs": "mod f;", **files}.items():
        (src / name).parent.mkdir(parents=True, exist_ok=True)
        (src / name).write_text(text)
    return src


# In each, f/a.rs needs `B`, and whatever holds `B` needs `A`.
TANGLES = {
    "siblings": {
        "f/mod.rs": "mod a; mod b;",
        "f/a.rs": "use super::b::B;\npub struct A;",
        "f/b.rs": "use super::{a::{self as x, A}};\npub struct B;",
    },
    "paths with no use": {
        "f/mod.rs": "mod a; mod b;",
        "f/a.rs": "pub struct A(crate::f::b::B);",
        "f/b.rs": "pub struct B(Box<super::a::A>);",
    },
    "through re-exports": {
        "f/mod.rs": "mod a; mod b; pub use a::A as Renamed; pub use b::*;",
        "f/a.rs": "use super::B;\npub struct A;",
        "f/b.rs": "use crate::f::Renamed;\npub struct B;",
    },
    "a type in mod.rs": {
        "f/mod.rs": "mod a;\npub struct B(a::A);",
        "f/a.rs": "use super::B;\npub struct A;",
    },
    "a re-export that mod.rs uses": {
        "f/mod.rs": "mod a; pub use a::A;\npub struct B(A);",
        "f/a.rs": "use super::*;\npub struct A;",
    },
    "different files of a folder": {
        "f/mod.rs": "mod a; mod b;",
        "f/a.rs": "use super::b::one::B;\npub struct A;",
        "f/b/mod.rs": "pub mod one; mod two;",
        "f/b/one.rs": "pub struct B;",
        "f/b/two.rs": "use super::super::a::A;",
    },
}


@pytest.mark.parametrize("tangle", TANGLES)
def test_a_cycle_inside_a_folder_is_found(folder, tangle):
    found = report(write_crate(folder, TANGLES[tangle]))
    assert len(found) == 2 and found[0].startswith("f: a.rs takes "), found


def test_declarations_re_exports_tests_and_comments_make_no_cycle(folder):
    files = {
        "f/mod.rs": "mod a; mod b; pub use a::A;\npub struct Shared;\nfn f(a: u8, b: u8) {}",
        "f/a.rs": "use super::{Shared, b::B};\npub struct A;",
        "f/b.rs": "// super::A\npub struct B;\n#[cfg(test)]\nmod tests {\n    use crate::f::A;\n}",
    }
    src = write_crate(folder, files)
    assert folder_graphs(src) == {"f": {"a.rs": {"mod.rs": {"Shared"}, "b.rs": {"B"}}}}
    assert report(src) == []


def test_the_files_inside_a_folder_form_no_cycle():
    assert report(SRC) == []


def test_the_reading_kit_of_the_config_needs_nothing_else_of_it():
    graph = folder_graphs(SRC)["config"]
    assert "kit" in graph["sections"] and "kit" not in graph


def test_unsafe_is_only_in_the_system_layer():
    files = [file for file in SRC.rglob("*.rs") if re.search(r"\bunsafe\b", code(file.read_text()))]
    assert [file for file in files if module_of(file) not in ("sys", "device")] == []


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_every_relative_link_leads_to_a_file(page):
    assert {target for target in links(page) if not target.exists()} == set()


def test_the_readme_links_to_every_page():
    assert set(PAGES) - links(README) == set()
