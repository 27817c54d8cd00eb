"""Three times the layers and regions of a drawing must take three times the work."""

import ezdxf
import pytest
from drawing_helpers import add_box, on
from model.test_many_names import quadratic_lines

from fastvem.meshing import read_domain


@pytest.mark.parametrize("kind", ["holes", "bushes", "grains"])
@pytest.mark.slow
def test_many_names_take_linear_work(tmp_path, kind):
    def job_of(count):
        drawing = ezdxf.new()
        space = drawing.modelspace()
        add_box(space, 0, 0, 7 * count, 9)
        for i in range(count):
            if kind == "grains":
                add_box(space, 7 * i, 0, 7 * i + 7, 9, f"layer {i}")
            else:
                space.add_circle((7 * i + 3, 4), 2, **on(f"layer {i}"))
        drawing.saveas(tmp_path / "part.dxf")
        regions = {} if kind == "holes" else {f"region {i}": (7 * i + 3, 4) for i in range(count)}
        return lambda: read_domain(tmp_path / "part.dxf", regions=regions)

    assert quadratic_lines(job_of) == []
