"""The saved file: a container in `archive`, its content in `schema`, old formats in `upgrades`."""

import os
from typing import Any

from dowhy_sbcf._storage.archive import read_archive, reporting_damage, write_archive
from dowhy_sbcf._storage.codecs import list_of
from dowhy_sbcf._storage.fit import Fit
from dowhy_sbcf._storage.schema import FIT
from dowhy_sbcf._storage.upgrades import upgraded


def write_fit(path: str | os.PathLike[str], params: dict[str, Any], fit: Fit) -> None:
    """`params` are an estimator's constructor arguments, as JSON values."""
    others = list_of(FIT).write(fit.others)
    write_archive(path, {"params": params, "fit": FIT.write(fit), "other_fits": others})


def read_fit(path: str | os.PathLike[str]) -> tuple[dict[str, Any], Fit]:
    version, state = read_archive(path)
    with reporting_damage(path):
        state = upgraded(version, state)
        fits = [FIT.read(state["fit"]), *list_of(FIT).read(state["other_fits"])]
        for fit in fits:
            fit.model.check()
        kinds = {(type(fit.model), fit.model.treatment.arms) for fit in fits}
        if len(kinds) > 1 or len({fit.output_name for fit in fits}) < len(fits):
            raise ValueError("its outcomes do not belong together")
        return state["params"], Fit.of_all(fits)
