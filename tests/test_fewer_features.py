"""A large run's projected features, against all the features and the direct method, on the same paths."""

import numpy as np
import pytest

import jaxva
from jaxva.engine import fewer_features
from jaxva.examples.case_study import write_book


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "paths", "method"),
    [
        ({"trades": 400, "counterparties": 70, "mix": {"swap": 1.0}, "currencies": ("EUR",)}, 1024, "compressed"),
        pytest.param({"trades": 1500, "counterparties": 130}, 256, "direct", marks=pytest.mark.thorough),
    ],
)
def test_fewer_features_keep_every_sets_cva(size, paths, method, tmp_path, monkeypatch):
    widths, project = [], fewer_features.projected

    def counted(valuer, *given):
        fewer = project(valuer, *given)
        widths.append((valuer.weights.shape[2], fewer.weights.shape[2]))
        return fewer

    write_book(tmp_path, **size)
    book = jaxva.load(tmp_path, settings={"simulation": {"paths": paths, "integration": "grid"}})

    def ucva(method):
        return jaxva.run(book, method=method).xva.query("metric == 'ucva'").set_index(["level", "name"]).value

    direct = ucva(method)
    monkeypatch.setattr(fewer_features, "WORTH_PROJECTING", 0)
    monkeypatch.setattr(fewer_features, "projected", counted)
    fast = ucva("compressed")
    assert widths and all(after < before for before, after in widths)
    np.testing.assert_allclose(fast["book"], direct["book"], rtol=1e-3)
    np.testing.assert_allclose(fast["netting_set"], direct["netting_set"], rtol=2e-3)
