import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_imports_point_the_way_that_the_architecture_says():
    table = (ROOT / "docs/architecture.md").read_text().split("| Package | Job |")[1].split("\n\n")[0]
    order = [name for line in table.splitlines() for name in re.findall(r"`(\w+)", line.partition(" | ")[0])]
    wrong = []
    for path in (x for folder in ("crgraph", "grammar", "samplers", "models") for x in (ROOT / folder).rglob("*.py")):
        own = path.relative_to(ROOT).with_suffix("").parts[int(path.is_relative_to(ROOT / "crgraph"))]
        for node in ast.walk(ast.parse(path.read_text())) if not own.startswith("__") else ():
            if isinstance(node, ast.ImportFrom) and node.module.startswith("crgraph."):
                wrong += [(path.name, node.module)] * (order.index(node.module.split(".")[1]) > order.index(own))
    assert not wrong
