"""Which Rust files depend on which, read from the paths that they name.

A file depends on the file that defines a thing, whatever re-exports the path goes through.
So a `mod.rs` is a file like any other for what it defines and uses, while its `mod x;` lines,
and re-exports that it does not use itself, tie it to nothing. Test code does not count.
A method call names no path, and so is not seen.

Run as a program, this prints each cycle inside a folder of `src`, with the names that close it.
"""

import functools
import re
import sys
from pathlib import Path

COMMENT_OR_LITERAL = re.compile(
    r"""//[^\n]* | /\*.*?\*/ | \b[bc]?r(\#*)".*?"\1 | "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])'""",
    re.VERBOSE | re.DOTALL,
)
VISIBILITY = r"(?:pub(?:\([^)]*\))?\s+)"
USE = re.compile(rf"\b({VISIBILITY})?use\s+([^;<]+);")
MODULE = re.compile(rf"\b{VISIBILITY}?mod\s+(\w+)\s*;")
TEST_MODULE = re.compile(rf"#\[cfg\(test\)\]\s*{VISIBILITY}?mod\s+\w+\s*(;|{{.*?^}})", re.S | re.M)
DEFINITION = re.compile(
    rf"^{VISIBILITY}?(?:(?:const|async|unsafe)\s+)*"
    r"(?:struct|enum|union|trait|type|const|static|fn)\s+(\w+)",
    re.MULTILINE,
)
PATH = re.compile(r"(?<![\w.])(?<!::)\w+(?:::\w+)*")


def code(source):
    return COMMENT_OR_LITERAL.sub(" ", source)


def use_tree(text):
    """Yield each path of a `use`, with the name that it gets."""
    prefixes, path, name = [()], (), None
    tokens = iter(re.findall(r"\w+|[{},*]", text) + [","])
    for token in tokens:
        if token == "{":
            prefixes.append(prefixes[-1] + path)
            path = ()
        elif token in ",}":
            if path:
                whole = prefixes[-1] + (() if path == ("self",) else path)
                yield whole, name or whole[-1]
            path, name = (), None
            if token == "}":
                prefixes.pop()
        elif token == "as":
            name = next(tokens)
        else:
            path += (token,)


class Module:
    """One file, and through `children` the files that it declares."""

    def __init__(self, file, parent=None):
        self.file, self.parent = file, parent
        self.root = parent.root if parent else self
        text = re.sub(r"\bpub\(in [^)]*\)", "pub", TEST_MODULE.sub(" ", code(file.read_text())))
        folder = file.parent if file.stem in ("lib", "mod") else file.with_suffix("")
        self.children = {}
        for name in MODULE.findall(text):
            flat = folder / f"{name}.rs"
            self.children[name] = Module(flat if flat.exists() else folder / name / "mod.rs", self)
        self.defined = set(DEFINITION.findall(text))
        self.uses = [
            (path, name, bool(public))
            for public, tree in USE.findall(text)
            for path, name in use_tree(tree)
        ]
        self.body = MODULE.sub(" ", USE.sub(" ", text))

    def walk(self):
        yield self
        for child in self.children.values():
            yield from child.walk()

    def find(self, path, seen=()):
        """The module that defines what `path` names here, or None if it is another crate's."""
        if not path or path == ("*",):
            return self
        if (self, path) in seen:
            return None
        seen = (*seen, (self, path))
        first, rest = path[0], path[1:]
        if first in ("crate", "super", "self"):
            return {"crate": self.root, "super": self.parent, "self": self}[first].find(rest, seen)
        if first in self.children and rest:
            return self.children[first].find(rest, seen)
        if first in self.defined:
            return self
        for used, name, _ in self.uses:
            if name == first and (used[0] != first or first in self.children):
                return self.find(used + rest, seen)
        if first in self.children:
            return self.children[first]
        globs = [used[:-1] for used, name, _ in self.uses if name == "*"]
        globs = [glob for glob in globs if glob[0] in ("crate", "super", "self", *self.children)]
        found = (self.find(glob + path, seen) for glob in globs if len(seen) < 8)
        return next(filter(None, found), None)

    @functools.cached_property
    def needs(self):
        """For each other module that this one depends on, the names that it takes from there."""
        paths = {path for path, _, public in self.uses if not public}
        for text in set(PATH.findall(self.body)):
            path = tuple(text.split("::"))
            # A lone word in lower case may be a variable that has the name of a module.
            if len(path) > 1 or (text[0].isupper() or f"{text}(" in self.body):
                paths.add(path)
        needs = {}
        for path in paths:
            if len(path) == 1 and path[0] in self.children and path[0] not in self._imported():
                continue
            if (found := self.find(path)) not in (None, self):
                name = next((word for word in path if word in found.defined), path[-1])
                needs.setdefault(found, set()).add(name)
        return needs

    def _imported(self):
        return {name for _, name, _ in self.uses}


def folder_graphs(src):
    """For each folder, `{entry: {entry: names}}`. A folder inside it is one entry."""
    graphs = {}
    for module in Module(src / "lib.rs").walk():
        for other, names in module.needs.items():
            user, used = module.file.relative_to(src).parts, other.file.relative_to(src).parts
            depth = next(at for at, part in enumerate(user) if part != used[at])
            graph = graphs.setdefault("/".join(user[:depth]), {})
            graph.setdefault(user[depth], {}).setdefault(used[depth], set()).update(names)
    return graphs


def cycles(graph):
    """Each largest set of entries that all reach each other."""

    def reach(start):
        found, waiting = set(), [start]
        while waiting:
            new = set(graph.get(waiting.pop(), ())) - found
            found |= new
            waiting += new
        return found

    reached = {entry: reach(entry) for entry in graph}
    rings = {
        tuple(sorted(other for other in others if entry in reached.get(other, ())))
        for entry, others in reached.items()
    }
    return sorted(ring for ring in rings if ring)


def report(src):
    """A line for each dependency that is part of a cycle."""
    return [
        f"{folder or '.'}: {user} takes {', '.join(sorted(graph[user][used]))} from {used}"
        for folder, graph in sorted(folder_graphs(src).items())
        for ring in cycles(graph)
        for user in ring
        for used in ring
        if used in graph[user]
    ]


if __name__ == "__main__":
    lines = report(Path(sys.argv[1] if sys.argv[1:] else "src"))
    print("\n".join(lines) or "no cycles")
    sys.exit(bool(lines))
