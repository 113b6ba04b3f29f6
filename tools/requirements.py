"""Prints one group of pyproject.toml's requirements: `build`, or the name of an extra.

This lets the Makefile install a group without building the package again.
"""

import sys
import tomllib
from pathlib import Path

CONFIG = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())


def extra(name):
    for requirement in CONFIG["project"]["optional-dependencies"][name]:
        if requirement.startswith("batchlti["):
            for inner in requirement.removeprefix("batchlti[").removesuffix("]").split(","):
                yield from extra(inner)
        else:
            yield requirement


if __name__ == "__main__":
    if sys.argv[1] == "build":
        group = [*CONFIG["build-system"]["requires"], "cmake", "ninja"]
    else:
        group = list(extra(sys.argv[1]))
    print("\n".join(CONFIG["project"]["dependencies"] + group))
