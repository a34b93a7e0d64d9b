"""Print, as pip's requirements, the lowest version of each dependency that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
extras = (each for name, listed in project["optional-dependencies"].items() if name != "dev" for each in listed)
for requirement in (*project["dependencies"], *extras):
    if not (floor := re.match(r"([\w.-]+)>=([^,;]+)", requirement)):
        raise SystemExit(f"pyproject.toml: '{requirement}' needs a lowest version, as in name>=1.0")
    print(f"{floor[1]}=={floor[2]}")
