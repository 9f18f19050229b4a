import numpy as np
import pytest

import qnbounds as qb


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_a_written_matrix_has_a_row_on_each_line(tmp_path, suffix):
    process = qb.MAP([[-4, 0], [0, -1e-20]], [[3.5, 0.5], [5e-21, 5e-21]])
    name = "[\n  1,\n  2\n]"
    path = tmp_path / f"model.{suffix}"
    qb.write(qb.cycle({name: process, "disk": 2}), path)
    lines = [line.strip(" ,") for line in path.read_text().splitlines()]
    assert {"[3.5, 0.5]", "[5e-21, 5e-21]"} <= set(lines)
    assert np.array_equal(qb.read(path).nodes[name]["service"].D1, process.D1)
