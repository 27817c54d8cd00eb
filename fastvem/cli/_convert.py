"""fastvem convert."""

from fastvem.io._read import read_mesh
from fastvem.io._write import check_output


def run(source: str, target: str, repair: bool) -> None:
    check_output(target)
    mesh = read_mesh(source)
    mesh = mesh.repaired() if repair else mesh
    mesh.write(target)
    print(f"wrote {target}: {mesh.n_cells:,} cells, {mesh.n_points:,} points")
