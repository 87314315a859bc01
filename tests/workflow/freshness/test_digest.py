import ast

from support import CHECKOUT

from ionmill.workflow.freshness.digest import used_files


def imported_files(source):
    """By Python's own parser."""
    names = []
    for node in ast.walk(ast.parse(source.read_bytes())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{source} has a relative import"
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    paths = [
        CHECKOUT / "src" / name.replace(".", "/") for name in names if name.startswith("ionmill")
    ]
    files = [file for path in paths for file in (path.with_suffix(".py"), path / "__init__.py")]
    return {file for file in files if file.is_file()}


def test_no_import_escapes_a_rules_digest():
    sources = [
        *(CHECKOUT / "src" / "ionmill").rglob("*.py"),
        *(CHECKOUT / "workflow" / "scripts").glob("*.py"),
    ]
    assert len(sources) > 100
    for source in sources:
        assert imported_files(source) <= used_files(source), source
