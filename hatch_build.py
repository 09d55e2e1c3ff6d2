"""Adds the compiled loops to a wheel, if there is a C compiler to make them."""

import runpy
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CompiledLoops(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        build = runpy.run_path(str(Path(self.root, "cedist", "kernels", "build.py")))["build"]
        if libraries := build():
            build_data["artifacts"] += [f"/cedist/kernels/{one.name}" for one in libraries]
            build_data.update(pure_python=False, infer_tag=True)
