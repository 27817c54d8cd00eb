"""The rules of docs/development/architecture.md on folders and their imports."""

import ast

from helpers import ROOT

SOURCES = {path.relative_to(ROOT / "fastvem"): ast.parse(path.read_text()) for path in (ROOT / "fastvem").rglob("*.py")}
LAYERS = [
    "runtime",
    "mesh",
    "meshing",
    "io",
    "materials",
    "element",
    "assembly",
    "solvers",
    "plotting",
    "results",
    "analysis",
    "model",
    "verification",
    "cli",
]


def folder_of(path):
    return path.parts[0] if len(path.parts) > 1 else ""


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def test_folders_have_plain_names_and_private_files_and_the_tests_mirror_them():
    assert {folder_of(path) for path in SOURCES} == {"", *LAYERS}
    assert [path for path in SOURCES if not path.name.startswith("_")] == []
    assert [name for name in LAYERS if not list((ROOT / "tests" / name).glob("test_*.py"))] == []


def test_modules_import_only_from_earlier_folders_and_only_plain_names():
    faults = []
    for path, tree in SOURCES.items():
        allowed = LAYERS[: LAYERS.index(folder_of(path)) + 1] if folder_of(path) else LAYERS
        for node in tree.body:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fastvem."):
                source = node.module.split(".")[1]
                if (source in LAYERS and source not in allowed) or any(is_private(each.name) for each in node.names):
                    faults.append(f"{path}:{node.lineno}")
    assert faults == []


def test_no_folder_reads_the_private_attributes_of_another():
    defined, read = {}, []
    for path, tree in SOURCES.items():
        own = defined.setdefault(folder_of(path), set())
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                own.add(node.name)
            elif isinstance(node, ast.Attribute) and is_private(node.attr) and node.attr != "_replace":  # NamedTuple's
                if isinstance(node.value, ast.Name) and node.value.id == "self":
                    own.add(node.attr)
                else:
                    read.append((path, node))
    ours = set.union(*defined.values())
    # A name that a folder also uses for its own attribute must not hide a read of the mesh's.
    of_others = [
        f"{path}:{node.lineno}"
        for path, node in read
        if (node.attr in ours and node.attr not in defined[folder_of(path)])
        or (ast.unparse(node.value).endswith("mesh") and folder_of(path) != "mesh")
    ]
    assert of_others == []
