"""Lay the package out as links for an editable install, so that editors and type checkers can follow it.

They read plain folders on the path, and cannot follow an import hook that maps five folders into one package.
"""

import os
import shutil
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class LinkPackage(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version != "editable":
            return
        root, wheel = Path(self.root), self.build_config
        package = root / wheel.dev_mode_dirs[0] / "stackelberg"
        shutil.rmtree(package, ignore_errors=True)
        package.mkdir(parents=True)
        layers = [root / name for name in wheel.only_include if Path(name).name != "app"]
        for target in [*(root / "app").iterdir(), *layers]:
            if target.name != "__pycache__":
                (package / target.name).symlink_to(os.path.relpath(target, package), target.is_dir())
