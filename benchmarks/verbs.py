"""Time every verb through the command, the library and the app, on small and large inputs.

    python benchmarks/verbs.py [--cpu] [--face FACE] [ROW...]

A ROW is a verb, an input, or both as in "reliability dams"; by default all are run. The table is
printed as docs/accuracy.md has it. Each figure is of one run in a new process, on Linux or macOS.
"""

import argparse
import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import hydrostoch as hs

# Small, a tenth of the large, and large. Each is a function of inputs.py.
SIZES: dict[str, tuple[Any, ...]] = {
    "dams": (1, 5, 50),
    "steps": ("month", "ten days", "day"),
    "sites": (1, 10, 100),
    "years": (15, 30, 300),
    "wide file": (0.1, 5, 50),
    "long file": (0.1, 5, 50),
    "": (None,),
}
FACES = ("command", "library", "app")
PATIENCE = 400  # seconds, after which a run is stopped
TRACES, YEARS = 200, 20  # so that the whole table takes minutes. Time grows with each, or less.
FEW = {"traces": TRACES, "years": YEARS, "seed": 1}


class Row(NamedTuple):
    verb: str
    input: str
    library: Callable[[], object] | None  # the same work, from the files to the printed result
    options: dict[str, object] = {}  # noqa: RUF012  (of the command, and of the app's form)
    app: str = ""  # a page to open, or a run to start


def study() -> hs.Study:
    return hs.load_study("study.toml")


def record() -> hs.FlowRecord:
    return hs.read_flows("flows.csv", "m3/s")


def with_study(work: Callable[[Any, hs.FlowRecord], object]) -> Callable[[], object]:
    return lambda: work((own := study()).reservoir, own.record)


def generate(step: str = "month") -> hs.Ensemble:
    traces = hs.fit(study().record).generate(**FEW, step=step)
    hs.save(traces, "traces.csv")
    return traces


def size(scheme: Any, flows: hs.FlowRecord) -> object:
    step = "month" if scheme.step == "month" else "day"
    traces = hs.fit(flows).generate(16, YEARS, 1, parameter_uncertainty=True, step=step)
    return hs.size(scheme, flows, traces, vary="n0")


def outlook(scheme: Any, flows: hs.FlowRecord) -> object:
    return hs.outlook(scheme, hs.forecast(flows), {"n0": "100 Mm3"}, traces=TRACES, seed=1)


def schedule(scheme: Any, flows: hs.FlowRecord) -> object:
    return hs.plan(scheme, hs.forecast(flows), "supply")


simulate = with_study(hs.simulate)
reliability = with_study(lambda scheme, flows: hs.monte_carlo(hs.fit(flows), scheme, **FEW))
optimize = with_study(lambda scheme, flows: hs.optimize(hs.fit(flows), scheme, **TUNING))
TUNING, SIZING = FEW | {"traces": 64}, FEW | {"traces": 16, "vary": "n0"}
TODAY = {"storage": "n0=100", "traces": TRACES, "seed": 1}
ROWS = [
    Row("init", "", None, {"out": "new"}),
    Row("reproduce", "", lambda: hs.reproduce("table-2-5"), {"": "table-2-5"}),
    Row("inspect", "sites", lambda: hs.inspect_flows(record()), app="/"),
    Row("inspect", "wide file", lambda: hs.inspect_flows(record()), app="/"),
    Row("inspect", "long file", lambda: hs.inspect_flows(record()), app="/"),
    Row("generate", "sites", generate, FEW | {"out": "traces.csv"}, "/run/generate"),
    Row("generate", "steps", lambda: generate(days()), FEW | {"out": "traces.csv"}),
    Row("validate", "sites", lambda: hs.validate(record(), traces=TRACES), {"traces": TRACES}),
    Row("forecast", "sites", lambda: hs.forecast(record()), app="/run/forecast"),
    Row("hindcast", "years", lambda: hs.hindcast(record(), origins=24), {"origins": 24}),
    Row("app", "dams", None, app="/scheme"),
    Row("simulate", "dams", simulate, app="/run/simulate"),
    Row("simulate", "steps", simulate, app="/run/simulate"),
    Row("reliability", "dams", reliability, FEW, "/run/reliability"),
    Row("reliability", "steps", reliability, FEW, "/run/reliability"),
    Row("size", "dams", with_study(size), SIZING),
    Row("size", "steps", with_study(size), SIZING),
    Row("outlook", "dams", with_study(outlook), TODAY),
    Row("schedule", "dams", with_study(schedule), {"storage": "n0=150", "objective": "supply"}),
    Row("optimize", "dams", optimize, TUNING),
]


def days() -> str:
    """The step of the traces that the study in this folder needs."""
    return "month" if 'step = "month"' in Path("study.toml").read_text() else "day"


def by_command(row: Row) -> None:
    words = [sys.executable, "-m", "hydrostoch", row.verb]
    if row.input:
        words += ["study.toml"] if row.verb != "inspect" else ["flows.csv", "--unit", "m3/s"]
    if (row.verb, row.input) == ("generate", "steps"):
        words += ["--step", days()]
    for name, value in row.options.items():
        words += [f"--{name}", str(value)] if name else [str(value)]
    subprocess.run(words, check=True, stdout=subprocess.DEVNULL)


def by_app(row: Row) -> Callable[[], None]:
    """Once it has started. A run is followed until its report is shown, as a browser follows it."""
    from hydrostoch.app.server import create_app

    client = create_app(Path(), "token").test_client()

    def ask(path: str, method: str = "GET", **form: object) -> Any:
        where = {"base_url": "http://127.0.0.1:5001", "query_string": {"token": "token"}}
        answer = client.open(path, method=method, data=form, **where)
        assert answer.status_code < 400, answer.text
        return answer

    def work() -> None:
        if not row.app.startswith("/run/"):
            return ask(row.app)
        ask(row.app, "POST", **row.options)
        while (run := ask(f"/progress/{row.verb}-1").json)["state"] == "running":
            time.sleep(0.1)
        assert run["state"] == "done", ask("/answer").text
        return ask("/answer")

    return work


def measured(work: Callable[[], object]) -> dict[str, float]:
    """Seconds by the clock and of CPU, and the peak MB of this process or of one that it started."""
    start, cpu = time.perf_counter(), sum(os.times()[:4])
    work()
    seconds, cpu = time.perf_counter() - start, sum(os.times()[:4]) - cpu
    who = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    peak = max(resource.getrusage(each).ru_maxrss for each in who)
    return {"clock": seconds, "cpu": cpu, "MB": peak / (1e6 if sys.platform == "darwin" else 1e3)}


def child(number: str, face: str, *folders: str) -> None:
    """Print the figures of each folder. The library's first call is not timed, since it imports."""
    warnings.simplefilter("ignore")
    row = ROWS[int(number)]
    for folder in folders:
        os.chdir(folder)
        if face == "library":
            work: Callable[[], object] = lambda: str(row.library())  # noqa: E731
            if folder == folders[0]:
                work()
        else:
            work = by_app(row) if face == "app" else lambda: by_command(row)
        print(json.dumps(measured(work)), flush=True)


def figures(row: Row, face: str, folders: list[Path]) -> list[dict[str, float] | None]:
    """Of each folder, from one new process; None where it ran out of patience."""
    words = [sys.executable, __file__, "--child", str(ROWS.index(row)), face, *map(str, folders)]
    pipes: Any = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, start_new_session=True, **pipes) as process:
        try:
            printed, errors = process.communicate(timeout=PATIENCE)
            if process.returncode:
                raise SystemExit(f"{row.verb} {row.input} failed by the {face}:\n{errors[-2000:]}")
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            printed = process.communicate()[0]
        except KeyboardInterrupt:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    found = [json.loads(line) for line in printed.splitlines()]
    return found + [None] * (len(folders) - len(found))


def folders_of(name: str, root: Path) -> list[Path]:
    """Made by another process, since a child's peak memory starts from its parent's."""
    folders = [root / f"{name} {size}" for size in SIZES[name]]
    for folder, size in zip(folders, SIZES[name], strict=True):
        if not folder.exists():
            folder.mkdir()
            code = f"inputs.{name.replace(' ', '_')}(Path({str(folder)!r}), {size!r})"
            code = f"import inputs; from pathlib import Path; {code}" if name else ""
            subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, check=True)
    return folders


def cells(row: Row, faces: list[str], root: Path, clock: str) -> list[str]:
    folders, offered = folders_of(row.input, root), {"command": row.verb != "app"}
    offered |= {"library": bool(row.library), "app": bool(row.app)}
    found = {face: list[Any]() for face in FACES}
    if offered["library"] and "library" in faces:  # first, so that it compiles for the others
        found["library"] = figures(row, "library", folders)
    for face in {"command", "app"}.intersection(faces):
        for folder in folders[::2] if offered[face] else ():
            found[face] += figures(row, face, [folder])

    def listed(each: list[Any], key: str) -> str:
        texts = [
            "stopped"
            if not own
            else f"{own[key]:.{2 if own[key] < 1 else 1 if own[key] < 20 else 0}f}"
            for own in each
        ]
        return "; ".join(texts) or "-"

    whole = len(found["library"]) == 3 and all(found["library"])
    growth = [
        f"{found['library'][2][k] / found['library'][1][k]:.1f}x" for k in (clock, "MB") if whole
    ]
    peaks = [max(filter(None, own), key=lambda f: f["MB"]) for own in found.values() if any(own)]
    return [
        f"`{row.verb}`",
        row.input or "-",
        *(listed(found[face], clock) for face in FACES),
        listed([max(peaks, key=lambda f: f["MB"])] if peaks else [], "MB"),
        "; ".join(growth) or "-",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW")
    parser.add_argument("--cpu", action="store_true", help="CPU seconds, for a busy machine")
    parser.add_argument("--face", action="append", choices=FACES, help="only this one")
    asked = parser.parse_args()
    names = {id(row): {row.verb, row.input, f"{row.verb} {row.input}"} for row in ROWS}
    if unknown := set(asked.rows).difference(*names.values()):
        parser.error(f"there is no row {', '.join(unknown)}")
    print("| Verb | Input | Command | Library | App | Peak MB | Growth: time; memory |")
    print("| --- " * 7 + "|")
    with tempfile.TemporaryDirectory() as root:
        for row in ROWS:
            if not asked.rows or names[id(row)].intersection(asked.rows):
                found = cells(row, asked.face or FACES, Path(root), "cpu" if asked.cpu else "clock")
                print(f"| {' | '.join(found)} |", flush=True)


if __name__ == "__main__":
    child(*sys.argv[2:]) if sys.argv[1:2] == ["--child"] else main()
