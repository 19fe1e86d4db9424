"""Fails if files or folders of a crate import each other in a circle.

A module and its own parts may. Unit tests are left out. A name counts as imported from the file
that defines it, however many modules pass it on.
"""

import re
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

CRATES = ["dsp/src", "hal/src", "reader/core/src", "reader/src"]


def code_of(file):
    text = re.split(r"#\[cfg\(test\)\]\s*mod \w+ \{", file.read_text())[0]
    return re.sub(r"//.*", "", text)


def expand(tree):
    """The paths of a use tree such as `a::{b, c::{d}}`."""
    while group := re.search(r"([\w:]*)\{([^{}]*)\}", tree):
        items = [group[1] + item.strip() for item in group[2].split(",") if item.strip()]
        tree = tree[: group.start()] + ",".join(items) + tree[group.end() :]
    return [path.split(" as ")[0].strip().split("::") for path in tree.split(",")]


class Crate:
    def __init__(self, root):
        self.uses, self.inline = {}, {}
        for file in root.rglob("*.rs"):
            module = file.relative_to(root).with_suffix("").parts
            if module[-1] in ("tests", "testing", "main"):
                continue
            module = module[:-1] if module[-1] in ("mod", "lib") else module
            code = code_of(file)
            trees = re.findall(r"\buse ([^;]*);", code)
            self.uses[module] = [path for tree in trees for path in expand(tree)]
            body = re.sub(r"\buse [^;]*;|pub\([^)]*\)", "", code)
            paths = re.findall(r"\b(?:crate|super)(?:::\w+)+", body)
            self.inline[module] = [path.split("::") for path in paths]

    def home(self, module, path):
        """The module that defines what `path` names, as seen from `module`, if this crate does."""
        for index, step in enumerate(path):
            if step == "crate":
                module = ()
            elif step == "super":
                module = module[:-1]
            elif (*module, step) in self.uses:
                module = (*module, step)
            elif step != "self":
                passed_on = [use for use in self.uses[module] if use[-1] == step and len(use) > 1]
                if index > 0 and passed_on:
                    return self.home(module, passed_on[0] + path[index + 1 :])
                return module if index > 0 else None
        return module

    def circles(self):
        """Lifts each import to the two siblings, files or folders, that it runs between."""
        graph = {}
        for module, uses in self.uses.items():
            for home in filter(
                None, (self.home(module, path) for path in uses + self.inline[module])
            ):
                depth = next((at for at, (a, b) in enumerate(zip(module, home)) if a != b), None)
                if depth is not None:
                    graph.setdefault(module[: depth + 1], set()).add(home[: depth + 1])
        while True:
            try:
                TopologicalSorter(graph).prepare()
                return
            except CycleError as error:
                circle = error.args[1]
            yield " <- ".join("/".join(module) for module in circle)
            graph[circle[1]].remove(circle[0])


def main():
    project = Path(__file__).parent.parent
    circles = [f"{root}: {circle}" for root in CRATES for circle in Crate(project / root).circles()]
    print("\n".join(circles) or "imports run one way")
    return bool(circles)


sys.exit(main())
