"""The build script, on hosts that lack something."""

import os

import pytest

from support.paths import ROOT
from support.process import run


@pytest.fixture
def build_script(folder):
    run("rustc", "--edition=2024", "build/main.rs", "-o", folder / "build", cwd=ROOT, timeout=100)
    return lambda **env: run(folder / "build", env={"OUT_DIR": str(folder), **env}, cwd=ROOT).stdout


def test_with_no_npm_the_build_warns_and_has_a_page_that_says_what_to_install(build_script, folder):
    said = build_script(PATH=str(folder))
    assert "cargo::warning=this build has the HTTP API but no web page" in said
    assert "apt install npm" in (folder / "page/index.html").read_text()


@pytest.mark.parametrize(("linker", "is_ordered"), [("bfd", True), ("gold", False)])
def test_functions_are_ordered_only_if_the_linker_can(linker, is_ordered, build_script, folder):
    # An npm that fails keeps the page's packages from being fetched.
    (folder / "npm").symlink_to("/bin/false")
    said = build_script(
        PATH=f"{folder}:{os.environ['PATH']}",
        PROFILE="release",
        RUSTC="rustc",
        TARGET=run("rustc", "--print", "host-tuple").stdout.strip(),
        CARGO_ENCODED_RUSTFLAGS=f"-Clink-arg=-fuse-ld={linker}",
    )
    assert ("cargo::rustc-link-arg-bins=-T" in said) == is_ordered
    assert ("this linker cannot order functions" in said) != is_ordered
