"""What the .deb holds. It is only unpacked here; test_systemd.py installs it."""

import gzip
import io
import json
import re
import tarfile

import pytest

from support.package import MAINTAINER, build_deb
from support.paths import RACKLINE, ROOT
from support.process import run

pytestmark = pytest.mark.xdist_group("package")

CONFIG = "etc/rackline/rackline.toml"


@pytest.fixture(scope="module")
def deb(tmp_path_factory):
    return build_deb(tmp_path_factory.mktemp("deb"))


@pytest.fixture(scope="module")
def root(deb):
    root = deb.parent / "root"
    run("dpkg-deb", "--raw-extract", deb, root)
    return root


def field(deb, name):
    return run("dpkg-deb", "--field", deb, name).stdout.strip()


def test_the_package_has_the_version_of_its_binary_and_the_given_maintainer(deb, root):
    version = field(deb, "Version")
    assert run(root / "usr/bin/rackline", "--version").stdout == f"rackline {version}\n"
    assert deb.name == f"rackline_{version}_amd64.deb"
    assert field(deb, "Maintainer") == MAINTAINER


def test_it_depends_on_a_libc_with_every_symbol_that_the_binary_needs(deb):
    symbols = run("objdump", "--dynamic-syms", RACKLINE).stdout.splitlines()
    strong = "".join(line for line in symbols if not re.match(r"\w+ +w ", line))
    needed = max(map(int, re.findall(r"GLIBC_2\.(\d+)", strong)))
    assert int(re.search(r"libc6 \(>= 2\.(\d+)", field(deb, "Depends"))[1]) >= needed


def test_root_owns_every_file_and_only_the_binary_is_executable(deb):
    archive = run("dpkg-deb", "--fsys-tarfile", deb, input=b"").stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        members = [member for member in tar if not member.issym()]
    assert {(member.uid, member.gid) for member in members} == {(0, 0)}
    unusual = {m.name: m.mode for m in members if m.mode != (0o755 if m.isdir() else 0o644)}
    assert unusual == {"./usr/bin/rackline": 0o755}


@pytest.mark.timeout(400)
def test_lintian_has_no_error_or_warning(deb):
    options = "--no-cfg", "--allow-root", "--fail-on", "error,warning"
    result = run("lintian", *options, deb, check=False, timeout=300)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize(("machine", "is_refused"), [("armv6l", True), ("armv7l", False)])
def test_only_an_armv6_board_is_refused_before_anything_is_unpacked(
    root, folder, machine, is_refused
):
    uname = folder / "uname"
    uname.write_text(f"#!/bin/sh\necho {machine}\n")
    uname.chmod(0o755)
    result = run(root / "DEBIAN/preinst", "install", env={"PATH": str(folder)}, check=False)
    assert (result.returncode != 0, "needs ARMv7" in result.stderr) == (is_refused, is_refused)


def test_an_unknown_architecture_is_refused_with_the_choices(folder):
    result = run(ROOT / "packaging/deb", "--arch", "aarch64", folder, check=False)
    assert result.returncode == 1
    assert "cannot build for 'aarch64'; the choices are arm64 and armhf" in result.stderr


def test_the_checksums_cover_all_but_the_conffile(root):
    run("md5sum", "--check", "DEBIAN/md5sums", cwd=root)
    listed = {line.split()[1] for line in (root / "DEBIAN/md5sums").read_text().splitlines()}
    files = [path for path in root.glob("usr/**/*") if path.is_file() and not path.is_symlink()]
    assert listed == {str(path.relative_to(root)) for path in files}
    assert (root / "DEBIAN/conffiles").read_text() == f"/{CONFIG}\n"


def test_every_command_has_a_man_page(root):
    commands = re.findall(r"^  ([a-z]+)  ", run(RACKLINE, "--help").stdout, re.MULTILINE)
    assert "serve" in commands
    for name in ["rackline", *(f"rackline-{each}" for each in commands if each != "help")]:
        page = gzip.decompress((root / f"usr/share/man/man1/{name}.1.gz").read_bytes())
        assert f".TH {name} 1".encode() in page


def test_bash_completes_a_command(root):
    script = """
        source "$1"
        COMP_WORDS=(rackline relo) COMP_CWORD=1
        _rackline rackline relo rackline
        echo "${COMPREPLY[@]}"
    """
    completions = root / "usr/share/bash-completion/completions/rackline"
    assert run("bash", "-c", script, "bash", completions).stdout == "reload\n"


@pytest.mark.parametrize(
    ("path", "text"),
    [
        ("zsh/vendor-completions/_rackline", "#compdef rackline"),
        ("fish/vendor_completions.d/rackline.fish", "complete -c rackline"),
    ],
)
def test_other_shells_have_completions_where_they_look(root, path, text):
    assert text in (root / "usr/share" / path).read_text()


@pytest.mark.parametrize("folder", ["rackline", "doc/rackline/config"])
def test_the_schema_is_the_current_one(root, folder):
    packaged = root / "usr/share" / folder / "rackline.schema.json"
    source = ROOT / "config/rackline.schema.json"
    assert json.loads(packaged.read_text()) == json.loads(source.read_text())


def test_it_holds_every_page_of_the_docs(root):
    def pages(top):
        return {page.relative_to(top) for page in top.glob("docs/**/*.md")}

    assert pages(root / "usr/share/doc/rackline") == pages(ROOT) != set()


def test_the_page_that_the_unit_names_is_there(root):
    unit = (root / "usr/lib/systemd/system/rackline.service").read_text()
    assert (root / re.search(r"^Documentation=.*file:/(\S+)", unit, re.MULTILINE)[1]).is_file()


def test_it_carries_its_own_licence_and_those_of_its_crates(root):
    doc = root / "usr/share/doc/rackline"
    assert (doc / "copyright").read_text().startswith((ROOT / "LICENSE").read_text())
    crates = gzip.decompress((doc / "crate-licences.gz").read_bytes()).decode()
    assert re.search(r"^=+ tokio v\S+: MIT\n\nMIT License", crates, re.MULTILINE)
