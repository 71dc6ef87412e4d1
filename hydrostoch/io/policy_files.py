"""Operating policies as versioned JSON: the rule's numbers, and the tables that explain them."""

import dataclasses
import json
from typing import Any

import numpy as np
import pandas as pd

from hydrostoch.files import PathLike, damaged, read_bytes
from hydrostoch.io import frames
from hydrostoch.reservoir.description.fields import Description
from hydrostoch.reservoir.description.operation import Operation
from hydrostoch.reservoir.description.policy import Aims, Informed, PolicyRule, Wetness
from hydrostoch.scheduling.policies.result import Policy


def _keys(part: Any) -> Any:
    if isinstance(part, Description):
        return part.model_dump()
    if dataclasses.is_dataclass(part):
        return {field.name: _keys(getattr(part, field.name)) for field in dataclasses.fields(part)}
    return part


def _table(frame: pd.DataFrame) -> dict[str, Any]:
    return {"index": list(frame.index.names), "columns": frame.reset_index().to_dict("list")}


def _frame(stored: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(stored["columns"]).set_index(stored["index"]).astype(float)


def policy_text(policy: Policy) -> str:
    facts = {
        "facts": policy.facts,
        "warnings": list(policy.warnings),
        "scores": _table(policy.scores),
        "rule": _keys(policy.rule),
        "tables": {name: _table(frame) for name, frame in policy.tables.items()},
    }
    return json.dumps(frames.stamped("policy", facts))


def _arrays(keys: dict[str, Any], *names: str) -> dict[str, Any]:
    return keys | {name: np.array(keys[name], dtype=float) for name in names}


def _aims(keys: dict[str, Any]) -> Aims:
    targets = {name: Operation(target=keys[name]).target for name in ("basis", "target")}
    wetness = keys["wetness"] and Wetness(**_arrays(keys["wetness"], *keys["wetness"]))
    keys = _arrays(keys, "table", "weights") | targets | {"wetness": wetness}
    return Aims(**keys)


def _informed(keys: dict[str, Any]) -> Informed:
    keys = _arrays(keys, "weights", "constants", "news")
    keys |= {"aims": _aims(keys["aims"]), "names": tuple(keys["names"])}
    return Informed(**keys)


def load_policy(path: PathLike) -> Policy:
    """Read a policy that `save` wrote. It operates exactly as before.

    Parameters
    ----------
    path : str or pathlib.Path
        A JSON file, from this release or an earlier one.

    Returns
    -------
    Policy

    Examples
    --------
    >>> record = hs.load_study("rihand").record
    >>> dam = hs.Reservoir(full_storage="6000 Mm3").operated(target="450 Mm3")
    >>> _ = hs.save(hs.optimize(record, dam, seed=1, traces=32, years=10), "policy.json")
    >>> hs.load_policy("policy.json").objective
    'supply'
    """
    content = read_bytes(path)
    with damaged(path):
        stored = json.loads(content)
        frames.check_stamp(stored, "policy", path)
        keys = _arrays(stored["rule"], "pools", "delays", "stretches")
        keys |= {"names": tuple(keys["names"]), "aims": keys["aims"] and _aims(keys["aims"])}
        informed = keys.get("informed")  # format 1 had no predictors
        keys["informed"] = informed and _informed(informed)
        return Policy(
            rule=PolicyRule(**keys),
            scores=_frame(stored["scores"]),
            tables={name: _frame(table) for name, table in stored["tables"].items()},
            facts=stored["facts"],
            warnings=stored["warnings"],
        )
