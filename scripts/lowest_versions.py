"""Print pip's constraints for the lowest version of each direct dependency."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    for requirement in tomllib.loads(text)["project"]["dependencies"]:
        name, lowest = re.match(r"([\w-]+).*?>=([\d.]+)", requirement).groups()
        print(f"{name}=={lowest}")
