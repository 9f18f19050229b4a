"""Writing the programs of a study as files that any solver reads."""

import hashlib
import json
import re
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from qnbounds._model.measures import public_form
from qnbounds._studies.instances import Models, Names, Plan, make_plan
from qnbounds._support.atomic import PathLike, write_text
from qnbounds._support.errors import ModelError, NotApplicable, check_choice
from qnbounds._support.version import __version__
from qnbounds.formulations import SENSES

FORMAT = 1
MANIFEST = "manifest.json"


def export_instances(
    folder: PathLike,
    models: Models,
    populations: int | Iterable[int] | None = None,
    levels: Names | None = None,
    *,
    formulations: Names | None = None,
    grids: Names | None = None,
    measure: object = None,
    senses: Names = SENSES,
    format: str = "lp",
) -> dict[str, Any]:
    """Write the programs that ``study`` would solve as ``"lp"`` or ``"mps"`` files.

    ``folder`` must be new or empty, and a failure leaves it so. Returns the manifest, which is also
    written there as ``manifest.json``. It describes each file, holds the models, and lists the
    programs that were skipped as too large or not applicable.

    >>> import tempfile
    >>> from qnbounds import random_network
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     manifest = export_instances(folder, {"a": random_network(1)}, 5, "basic", grids="full")
    >>> [entry["file"] for entry in manifest["instances"]]
    ['1-a-n5-basic-full-min.lp', '1-a-n5-basic-full-max.lp']
    """
    check_choice("format", format, ("lp", "mps"))
    plan = make_plan(models, populations, levels, grids, senses, formulations, measure)
    with ExitStack() as undo:
        target = _empty_folder(folder, undo)
        manifest = _write_programs(plan, target, format, undo)
        write_text(target / MANIFEST, json.dumps(manifest, indent=1, allow_nan=False) + "\n")
        undo.pop_all()
    return manifest


def _empty_folder(folder: PathLike, undo: ExitStack) -> Path:
    path = Path(folder)
    try:
        if not path.is_dir():
            path.mkdir(parents=True)
            undo.callback(path.rmdir)
        if any(path.iterdir()):
            raise OSError("it is not empty; name a new folder")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ModelError(f"cannot write to the folder {str(folder)!r}: {reason}") from None
    return path


def _write_programs(plan: Plan, folder: Path, suffix: str, undo: ExitStack) -> dict[str, Any]:
    written, skipped = [], []
    digits = len(str(len(plan.instances)))
    for number, instance in enumerate(plan.instances, 1):
        try:
            program = instance.build()
            sides = {sense: program.side(instance.measure, sense) for sense in plan.senses}
        except NotApplicable as refusal:
            skipped.append({**instance.identity(), "reason": str(refusal)})
            continue
        for sense, side in sides.items():
            entry = instance.identity() | instance.describe(side)
            path = folder / f"{number:0{digits}}-{_stem(entry)}-{sense}.{suffix}"
            undo.callback(path.unlink, missing_ok=True)
            side.write(path, public_form(side.network, instance.measure), sense)
            written.append({"file": path.name, **entry, **_facts(path, sense)})
    if not written:
        raise NotApplicable(f"no program could be built: {skipped[0]['reason']}")
    return {
        "format": FORMAT,
        "qnbounds": __version__,
        "instances": written,
        "skipped": skipped,
        "models": {instance.model: instance.document for instance in plan.instances},
    }


def _stem(entry: dict[str, Any]) -> str:
    """Return a name that is safe on every file system; the number before it keeps it distinct."""
    model = "_".join(re.findall(r"[A-Za-z0-9-]+", entry["model"]))[:60]
    return "-".join(filter(None, (model, f"n{entry['population']}", entry["level"], entry["grid"])))


def _facts(path: Path, sense: str) -> dict[str, Any]:
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return {"sense": sense, "negated": path.suffix == ".mps" and sense == "max", "sha256": digest}
