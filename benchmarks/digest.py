"""Digests of the code and settings that decide what a run, or a published table, holds."""

import ast
import hashlib
import re
from collections import defaultdict
from functools import cache
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[1]
END_MARK = re.compile(r"<!-- end (\w+) (\w+) -->")  # of a table: its benchmark, and its digest
# These only present results. Everything else counts, so a new module counts until it is listed.
PRESENTATION = ("__main__.py", "cli/", "examination/", "reports/")
WRITES_PREDICTIONS = "reports/tables.py"  # the benchmarks read the CSV files that it writes


def decides_results(name: str) -> bool:
    """Whether a file counts. `name` is its path within the package."""
    return name == WRITES_PREDICTIONS or not name.startswith(PRESENTATION)


def digest(package: Path, conf: Path) -> str:
    """It does not change with comments, docstrings or layout."""
    meanings = {}
    for file in package.rglob("*.py"):
        name = file.relative_to(package).as_posix()
        if decides_results(name):
            meanings[name] = _python_meaning(file.read_text("utf-8"))
    for file in conf.rglob("*.yaml"):
        meanings[file.relative_to(conf).as_posix()] = _yaml_meaning(file.read_text("utf-8"))
    return _hashed(sorted(meanings.items()))


def table_digest(benchmark: str, root: Path = ROOT) -> str:
    return _hashed([_product_digest(root), own_digest(benchmark, root)])


def own_digest(benchmark: str, root: Path) -> str:
    """Of a benchmark's file, and of the others that it imports."""
    source = (root / f"benchmarks/{benchmark}.py").read_text("utf-8")
    imported = set(re.findall(r"^from benchmarks\.(\w+)", source, re.M)) - {"digest", "renew"}
    return _hashed([_python_meaning(source), *(own_digest(n, root) for n in sorted(imported))])


def pages(root: Path = ROOT) -> list[Path]:
    return [root / "README.md", *sorted(root.glob("docs/*.md"))]


def stale(root: Path = ROOT) -> dict[str, set[str]]:
    """The benchmarks with a table that other code measured, and the digests that those have."""
    found = defaultdict(set)
    for page in pages(root):
        for benchmark, stated in END_MARK.findall(page.read_text("utf-8")):
            if stated != table_digest(benchmark, root):
                found[benchmark].add(stated)
    return dict(found)


@cache
def _product_digest(root: Path) -> str:
    """Tables also rest on the findings and on the shipped weights."""
    findings = sorted(root.glob("emgdl/examination/*.py"))
    return _hashed(
        [
            digest(root / "emgdl", root / "conf"),
            *(_python_meaning(file.read_text("utf-8")) for file in findings),
            *(
                hashlib.sha256(f.read_bytes()).hexdigest()
                for f in sorted(root.glob("check*/*.ckpt"))
            ),
        ]
    )


def _hashed(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:12]


@cache
def _python_meaning(source: str) -> str:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [statement for statement in node.body if not _is_docstring(statement)]
    # Python 3.12 adds a field, and later versions leave out the empty ones.
    return re.sub(r"(, )?\w+=(\[\]|None)(, )?|, ", "", ast.dump(tree))


def _is_docstring(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _yaml_meaning(source: str) -> str:
    """Hydra reads "# @package" lines, and the order of keys sets the order of features."""
    comments = [line.strip("# ").split() for line in source.splitlines() if line.startswith("#")]
    packages = [words for words in comments if words[:1] == ["@package"]]
    return repr((packages, yaml.safe_load(source)))
