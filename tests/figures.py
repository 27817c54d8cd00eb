"""Runs the code of the manual's pages. As a script, it redraws the pictures of the manual."""

import contextlib
import re
import runpy
import shutil
import tempfile
from pathlib import Path

from helpers import EXAMPLES, ROOT
from PIL import Image

from fastvem.cli._main import main

DOCS = ROOT / "docs"


def blocks_of(page, language):
    return re.findall(f"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def pages_in(*folders):
    """Those that have Python code."""
    pages = sorted(f"{folder}/{path.name}" for folder in folders for path in (DOCS / folder).glob("*.md"))
    return [page for page in pages if blocks_of(page, "python") and page != "how-to/cluster.md"]


def run_page(page):
    names = {}
    for block in blocks_of(page, "python"):
        exec(block.replace('"examples/', f'"{EXAMPLES.as_posix()}/'), names)
    return names


def of_problem(names, path):
    names["problem"].solve().plot(deformed=True, path=path)


DRAWN = {  # the examples that draw nothing themselves, or too wide a view
    "cracked_plate": lambda names, path: names["solution"].plot(deformed=60, zoom=(-12, -10, 12, 10), path=path),
    "composite": of_problem,
    "rubber": of_problem,
    "thermal": of_problem,
    "supports": lambda names, path: names["problem"].plot(path=path),
    "load_cases": lambda names, path: names["problem"].plot("wind", path=path),
    "flywheel": lambda names, path: names["solution"].plot("nodal_stress_zz", path=path),
    "stresses": lambda names, path: names["solution"].plot("principal_1", zoom=(0, 0, 5, 5), path=path),
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in pages_in("tutorials", "how-to"):
            run_page(page)
        for script in EXAMPLES.glob("*.py"):
            found = runpy.run_path(str(script))
            if script.stem in DRAWN:
                DRAWN[script.stem](found, f"{script.stem}.png")
        for case in "dam", "bracket", "lug", "plate", "vessel", "tunnel", "hot_pipe", "press_fit":
            main(["solve", str(EXAMPLES / f"{case}.toml"), "--plot", f"case_{case}.png"])
        for case in "plastic_tube", "rubber_mount":  # copies, since they write beside themselves
            main(["solve", shutil.copy(EXAMPLES / f"{case}.toml", "."), "--plot", f"case_{case}.png"])
        Path("plastic_tube.png").unlink()
        main(["solve", str(EXAMPLES / "link.toml"), "--plot", "example.png"])
        for picture in Path().glob("*.png"):
            with Image.open(picture) as image:  # a palette takes a third of the room
                image.convert("RGB").quantize(dither=Image.Dither.NONE).save(DOCS / "figures" / picture.name)
