"""Print the lowest version of each dependency that pyproject.toml allows, as pip's constraints.

torch keeps its tested version unless "torch" is an argument: an older one is gigabytes of CUDA.
"""

import re
import sys
import tomllib
from pathlib import Path

root = Path(__file__).parents[1]
for requirement in tomllib.loads((root / "pyproject.toml").read_text())["project"]["dependencies"]:
    name, floor = re.match(r"([\w-]+)>=([\d.]+)", requirement).groups()
    if name == "torch" and name not in sys.argv:
        floor = re.search(r"torch==(.*)", (root / "constraints.txt").read_text())[1]
    print(f"{name}=={floor}")
