import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MAY_IMPORT = {
    "protocol": set(),
    "codec": {"protocol"},
    "sender": {"codec", "protocol"},
    "receiver": {"codec", "protocol"},
}


def folders_imported(path):
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            target = (*package[: len(package) - node.level + 1], *(node.module or "").split("."))
            yield target[0] or "the root"
        elif (isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "lipwire") or (
            isinstance(node, ast.Import) and any(n.name.split(".")[0] == "lipwire" for n in node.names)
        ):
            yield "an absolute import"


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_one_way(folder):
    for path in (ROOT / folder).rglob("*.py"):
        assert set(folders_imported(path)) <= MAY_IMPORT[folder] | {folder}, path
