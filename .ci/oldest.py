"""Print a pip constraints file that pins each floor in setup.cfg, those of the extras too."""

import configparser
import re
from pathlib import Path


def oldest_pins(path: Path) -> list[str]:
    setup = configparser.ConfigParser()
    setup.read(path, encoding="utf-8")
    required = setup["options"]["install_requires"].split()
    if unpinned := [line for line in required if ">=" not in line]:
        raise SystemExit(f"{path.name} gives no oldest version for {', '.join(unpinned)}")
    listed = "\n".join([*required, *setup["options.extras_require"].values()])
    floors = re.findall(r"^([\w.-]+)(?:\[.*\])?>=([\w.]+)", listed, re.MULTILINE)
    return sorted({f"{name}=={version}" for name, version in floors})


if __name__ == "__main__":
    print(*oldest_pins(Path(__file__).parent.parent / "setup.cfg"), sep="\n")
