"""The saved file: a container in `archive`, its content in `schema`, old formats in `upgrades`."""

import os
from typing import Any

from dowhy_sbcf._storage.archive import read_archive, reporting_damage, write_archive
from dowhy_sbcf._storage.fit import Fit
from dowhy_sbcf._storage.schema import FIT
from dowhy_sbcf._storage.upgrades import upgraded


def write_fit(path: str | os.PathLike[str], params: dict[str, Any], fit: Fit) -> None:
    """`params` are an estimator's constructor arguments, as JSON values."""
    write_archive(path, {"params": params, "fit": FIT.write(fit)})


def read_fit(path: str | os.PathLike[str]) -> tuple[dict[str, Any], Fit]:
    version, state = read_archive(path)
    with reporting_damage(path):
        state = upgraded(version, state)
        fit = FIT.read(state["fit"])
        fit.model.check()
        return state["params"], fit
