"""fastvem convert."""

from fastvem.cli._case import mesh_of
from fastvem.io._write import check_output


def run(source: str, target: str, repair: bool, settings: list[str]) -> None:
    check_output(target)
    mesh = mesh_of(source, settings)
    mesh = mesh.repaired() if repair else mesh
    mesh.write(target)
    print(f"wrote {target}: {mesh.n_cells:,} cells, {mesh.n_points:,} points")
