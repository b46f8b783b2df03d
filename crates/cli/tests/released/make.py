"""Writes the fixtures of a release: `make.py SKETCHMO FOLDER`, where SKETCHMO is its command.

It needs NumPy, SciPy, valgrind and a processor with AVX-512.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import io, sparse
from scipy.spatial.distance import cdist

Array = NDArray[np.float64]

COMMAND = str(Path(sys.argv[1]).resolve())
GAMMA = 0.5
RIDGE = 0.05
NOT_CONVERGED = 3
# Valgrind's simulated processor has AVX2 and no AVX-512.
AS_AVX2 = ["valgrind", "--quiet", "--tool=none"]

KERNELS = ["rbf", "laplacian", "matern12", "matern32", "matern52", "polynomial", "linear"]

# Each model's name, the arguments of its fit, and the table that it then predicts.
MODELS = [
    *[(kernel, f"small.csv --kernel {kernel}", "new.csv") for kernel in KERNELS],
    ("quadratic", "small.csv --kernel polynomial --degree 2 --coef0 0.5", "new.csv"),
    ("feature-gamma", "small.csv --feature-gamma 0.1,0.5,2", "new.csv"),
    ("unscaled", "small.csv --no-standardize --no-intercept", "new.csv"),
    ("two-targets", "small.csv --target c,y", "new.csv"),
    ("text", "mixed.csv --features size,city --target price", "mixed-new.csv"),
    ("codes", "mixed.csv --features size,zone --categorical zone --target price", "mixed-new.csv"),
    ("literal-na", "mixed.csv --features region --categorical region", "mixed-new.csv"),
    ("dates-as-text", "mixed.csv --features size,day --target price", "mixed-new.csv"),
    ("filled", "mixed.csv --features age,colour --missing fill --target price", "mixed-new.csv"),
    ("weighted", "mixed.csv --features size --weights zone --target price", "mixed-new.csv"),
    ("two-classes", "mixed.csv --features size --target sold --classify", "mixed-new.csv"),
    ("classes", "mixed.csv --features size,price --target grade --classify", "mixed-new.csv"),
    ("no-header", "bare.csv", "bare.csv"),
    ("npy", "bare.npy", "bare.npy"),
    ("libsvm", "sparse.svm", "sparse.svm"),
]

# Runs whose JSON reports together have every key.
REPORTS = [
    "fit small.csv --holdout 0.2 --ridge 0.1,1 --kernel polynomial",
    "fit small.csv --holdout 0.2 --target c,y --feature-gamma 1,2 --method cd --beta simple",
    "fit mixed.csv --features size --target sold --classify --holdout 0.2 --gamma 0.1,1",
    "solve tall.mtx tall-rhs.csv --ridge 0.1 --method lsmr",
]


@dataclass
class Checkpoint:
    """A run on one problem that is stopped after some iterations."""

    name: str
    problem: str
    flags: str
    iterations: int = 5
    after_fallback: bool = False
    avx2: bool = False
    # A direct solve is saved only if its first step falls short, so it gets a tolerance that
    # nothing reaches.
    direct: bool = False


BLOCKS = "--block-size 8"
MOMENTUM = f"--method cd {BLOCKS} --batch-size 4"
DIVERGES = "--block-size 16 --batch-size 1 --alpha 8"

CHECKPOINTS = [
    Checkpoint("fit-cd", "small", f"--method cd {BLOCKS}"),
    Checkpoint("fit-cd-deflated", "small", f"--method cd {BLOCKS} --rank 8"),
    Checkpoint("fit-chained-cd", "small", f"--method chained-cd {BLOCKS} --rank 8"),
    Checkpoint("fit-kaczmarz", "tiny", f"--method kaczmarz {BLOCKS}"),
    Checkpoint("fit-extended-kaczmarz", "tiny", f"--method extended-kaczmarz {BLOCKS}"),
    Checkpoint("fit-sketch-project", "tiny", f"--method sketch-project {BLOCKS}"),
    Checkpoint("fit-sgd", "tiny", f"--method sgd {BLOCKS} --max-passes 1e6"),
    Checkpoint("fit-cdpp", "small", f"--method cdpp {BLOCKS}"),
    Checkpoint("fit-cg", "small", "--method cg --rank 8"),
    Checkpoint("fit-cg-avx2", "small", "--method cg --rank 8", avx2=True),
    Checkpoint("fit-neighbour-cg", "small", f"--method neighbour-cg {BLOCKS} --rank 8"),
    Checkpoint("fit-lsmr", "small", "--method lsmr"),
    Checkpoint("fit-direct", "small", "--method direct", direct=True),
    Checkpoint("fit-auto-direct", "small", "", direct=True),
    Checkpoint("fit-auto-blocks", "small", BLOCKS),
    Checkpoint("fit-auto-cg", "smooth", "", iterations=3),
    Checkpoint("fit-auto-cg-avx2", "smooth", "", iterations=3, avx2=True),
    Checkpoint("fit-auto-neighbour-cg", "rough", "--max-memory 4M", iterations=3),
    Checkpoint("fit-after-search", "searched", "--method cg --rank 8", iterations=20),
    Checkpoint("fit-fallback-direct", "small", DIVERGES, direct=True, after_fallback=True),
    Checkpoint(
        "fit-fallback-chained-cd", "smooth", f"{DIVERGES} --max-memory 2M", after_fallback=True
    ),
    Checkpoint("solve-cd", "definite", f"--method cd {BLOCKS}"),
    Checkpoint("solve-cd-hbm", "definite", f"{MOMENTUM} --momentum hbm --beta simple"),
    Checkpoint("solve-cd-adaptive", "definite", f"{MOMENTUM} --beta adaptive", iterations=30),
    Checkpoint("solve-cd-line-search", "definite", f"{MOMENTUM} --beta line-search"),
    Checkpoint("solve-cd-columns", "tall", "--method cd --block-size 2"),
    Checkpoint("solve-chained-cd", "definite", f"--method chained-cd {BLOCKS} --rank 8"),
    Checkpoint("solve-kaczmarz", "square", f"--method kaczmarz {BLOCKS}"),
    Checkpoint("solve-extended-kaczmarz", "tall", "--method extended-kaczmarz --block-size 2"),
    Checkpoint("solve-sketch-project", "definite", f"--method sketch-project {BLOCKS}"),
    Checkpoint("solve-sgd", "square", f"--method sgd {BLOCKS}"),
    Checkpoint("solve-cdpp", "definite", f"--method cdpp {BLOCKS}"),
    Checkpoint("solve-cdpp-mixed", "definite", f"--method cdpp {BLOCKS} --mix"),
    Checkpoint("solve-cg", "definite", "--method cg"),
    Checkpoint("solve-cg-low-rank", "definite", "--method cg --rank 8"),
    Checkpoint("solve-lsmr", "tall", "--method lsmr", iterations=3),
    Checkpoint("solve-direct", "square", "--method direct", direct=True),
    Checkpoint("solve-auto-direct", "square", "", direct=True),
    Checkpoint("solve-auto-blocks", "square", BLOCKS),
    Checkpoint("solve-auto-cg", "large-definite", ""),
    Checkpoint("solve-auto-lsmr", "large-square", ""),
    Checkpoint("solve-fallback-direct", "definite", DIVERGES, direct=True, after_fallback=True),
    Checkpoint(
        "solve-fallback-lsmr", "large-square", f"{DIVERGES} --max-memory 1M", after_fallback=True
    ),
    Checkpoint("solve-fallback-cg-to-lsmr", "indefinite", "--max-memory 1M", after_fallback=True),
    Checkpoint(
        "solve-fallback-lsmr-to-direct", "large-square", "", after_fallback=True, direct=True
    ),
    Checkpoint("solve-fallback-least-squares", "singular", "--max-memory 1M", after_fallback=True),
]


def run(arguments: str, status: int = 0, avx2: bool = False) -> str:
    command = [*(AS_AVX2 if avx2 else []), COMMAND, *arguments.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode != status:
        raise RuntimeError(f"{arguments}: status {done.returncode}\n{done.stdout}{done.stderr}")
    return done.stdout


def write_table(name: str, rows: int, seed: int, header: str = "a,b,c,y") -> Array:
    random = np.random.default_rng(seed)
    x = random.normal(size=(rows, 3)) * [1, 3, 0.5] + [0, 10, -2]
    y = np.sin(x[:, 0]) + 0.1 * x[:, 1] * x[:, 2] + 0.1 * random.normal(size=rows)
    table = np.column_stack([x, y]).round(3)
    np.savetxt(name, table, "%.3f", ",", header=header, comments="")
    return table


def write_mixed_table(name: str, rows: int, seed: int) -> None:
    random = np.random.default_rng(seed)
    lines = ["size,city,zone,region,day,age,colour,sold,grade,price"]
    for row in range(rows):
        size = random.uniform(20, 120)
        cells = [
            f"{size:.1f}",
            ["Oslo", "Bergen", "OSLO", "Tromsø"][row % 4],
            str(1 + row % 3),
            ["NA", "EU"][row // 2 % 2],
            f"2024-03-0{1 + row % 5}",
            "" if row % 7 == 3 else str(random.integers(1, 90)),
            ["red", "green", "", "blue", "red", "green"][row % 6],
            "yes" if size > 70 else "no",
            ["low", "middle", "high"][int((size - 20) / 34)],
            f"{3 * size + 20 * (row % 4) + 9 * (row % 5) + random.normal():.1f}",
        ]
        lines.append(",".join(cells))
    Path(name).write_text("\n".join(lines) + "\n")


def write_models() -> list[dict[str, Any]]:
    write_mixed_table("mixed.csv", 30, seed=10)
    write_mixed_table("mixed-new.csv", 8, seed=11)
    bare = write_table("bare.csv", 10, seed=12, header="")
    np.save("bare.npy", bare)
    lines = [f"{y} 1:{a} {2 + row % 3}:{b}\n" for row, (a, b, _, y) in enumerate(bare)]
    Path("sparse.svm").write_text("".join(lines))

    models = []
    for name, arguments, table in MODELS:
        run(f"fit {arguments} --ridge 0.1 -o {name}.model")
        predictions = run(f"predict {name}.model {table}").splitlines()
        models.append({"name": name, "fit": arguments, "table": table, "predictions": predictions})
    return models


def fit_problem(name: str, table: Array, new: Array, gamma: float, ridge: float) -> dict[str, Any]:
    """The predictions for `new` of a direct solve in NumPy."""
    x, y = table[:, :-1], table[:, -1]
    points = (x - x.mean(axis=0)) / x.std(axis=0)
    queries = (new[:, :-1] - x.mean(axis=0)) / x.std(axis=0)
    k = np.exp(-gamma * cdist(points, points, "sqeuclidean"))
    w = np.linalg.solve(k + ridge * np.eye(len(y)), y - y.mean())
    answer = np.exp(-gamma * cdist(queries, points, "sqeuclidean")) @ w + y.mean()
    return {"arguments": f"fit {name} --gamma {gamma} --ridge {ridge}", "answer": answer.tolist()}


def solve_problem(name: str, a: Any) -> dict[str, Any]:
    """The least-squares solution, from NumPy."""
    b = np.sin(np.arange(a.shape[0])).round(2)
    io.mmwrite(f"{name}.mtx", sparse.coo_array(a))
    np.savetxt(f"{name}-rhs.csv", b, "%.2f")
    answer = np.linalg.lstsq(sparse.coo_array(a).toarray(), b)[0]
    return {"arguments": f"solve {name}.mtx {name}-rhs.csv", "answer": answer.round(10).tolist()}


def tridiagonal(n: int, below: float, centre: float, above: float) -> Any:
    return sparse.diags_array([below, centre, above], offsets=[-1, 0, 1], shape=(n, n))


def write_problems() -> dict[str, dict[str, Any]]:
    new = write_table("new.csv", 6, seed=0)
    tiny = write_table("tiny.csv", 24, seed=1)
    small = write_table("small.csv", 60, seed=2)
    large = write_table("large.csv", 1200, seed=3)

    # The second ridge is far too small, so the search picks the other.
    searched = fit_problem("small.csv", small, new, GAMMA, RIDGE)
    searched["arguments"] += ",1e-9"
    swaps = sparse.kron(sparse.eye_array(200), [[0, 3], [3, 0]], format="csr")
    return {
        "tiny": fit_problem("tiny.csv", tiny, new, GAMMA, 1),
        "small": fit_problem("small.csv", small, new, GAMMA, RIDGE),
        "searched": searched,
        "smooth": fit_problem("large.csv", large, new, 0.1, RIDGE),
        "rough": fit_problem("large.csv", large, new, 3, 0.001),
        "definite": solve_problem("definite", tridiagonal(40, -1, 2.25, -1)),
        "square": solve_problem("square", tridiagonal(40, -1, 3, -0.5)),
        "tall": solve_problem("tall", np.random.default_rng(4).integers(-9, 10, (30, 8))),
        "large-definite": solve_problem("large-definite", tridiagonal(400, -1, 2.25, -1)),
        "large-square": solve_problem("large-square", tridiagonal(400, -1, 3, -0.5)),
        "indefinite": solve_problem("indefinite", tridiagonal(400, 0.5, 1, 0.5) + swaps),
        "singular": solve_problem(
            "singular", sparse.block_diag([tridiagonal(399, -1, 3, -0.5), [[0]]])
        ),
    }


def iterations_before_fallback(arguments: str) -> int:
    """The fewest iterations after which another method has taken over, by bisection."""

    def has_fallen_back(iterations: int) -> bool:
        command = [COMMAND, *arguments.split(), "--json", "--max-iterations", str(iterations)]
        report = json.loads(subprocess.run(command, capture_output=True).stdout)
        return any("took over" in note for note in report["notes"])

    low, high = 1, 100_000
    if not has_fallen_back(high):
        raise RuntimeError(f"{arguments}: there is no fallback")
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if has_fallen_back(middle) else (middle, high)
    return high


def write_checkpoint(case: Checkpoint, problem: dict[str, Any]) -> dict[str, Any]:
    tolerance = "1e-20" if case.direct else "1e-9"
    arguments = " ".join(
        f"{problem['arguments']} {case.flags} --tol {tolerance} --threads 1".split()
    )
    path = Path(f"{case.name}.checkpoint")

    limit = 1 if case.direct else case.iterations
    if case.after_fallback:
        limit += iterations_before_fallback(arguments)
    stopped = f"{arguments} --max-iterations {limit} --checkpoint {path} --json"
    report = json.loads(run(stopped, NOT_CONVERGED, case.avx2))

    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch) / "checkpoint"
        copy.write_bytes(path.read_bytes())
        status = NOT_CONVERGED if case.direct else 0
        resumed = json.loads(run(f"{arguments} --checkpoint {copy} --json", status, case.avx2))
    return {
        "name": case.name,
        "problem": case.problem,
        "arguments": arguments,
        "method": resumed["method"],
        "saved_at": report["iterations"],
        "ended_at": resumed["iterations"],
        "converges": not case.direct,
    }


def flags_of(command: str) -> dict[str, Any]:
    """Each flag in a command's short help, with the values that it lists."""
    flags = {}
    for line in run(f"{command} -h").splitlines():
        if names := re.match(r" +(?:(-\w), )?(--[\w-]+)", line):
            listed = re.search(r"\[possible values: (.*?)\]", line)
            for name in filter(None, names.groups()):
                flags[name] = listed[1].split(", ") if listed else []
    return {"command": command, "flags": flags}


def write_interface() -> None:
    commands = ["", "fit", "predict", "solve", "completions"]
    write_lines("flags.jsonl", [flags_of(command) for command in commands])

    reports = [
        {"arguments": arguments, "report": json.loads(run(f"{arguments} --json"))}
        for arguments in REPORTS
    ]
    write_lines("reports.jsonl", reports)


def write_lines(name: str, records: list[dict[str, Any]]) -> None:
    lines = [json.dumps(record, ensure_ascii=False) + "\n" for record in records]
    Path(name).write_text("".join(lines))


def main() -> None:
    os.chdir(sys.argv[2])
    if any(Path().glob("*.checkpoint")):
        raise SystemExit("the fixtures of a release are never written again; name a new folder")

    problems = write_problems()
    answers = [{"name": name, "answer": problem["answer"]} for name, problem in problems.items()]
    write_lines("answers.jsonl", answers)
    write_lines("models.jsonl", write_models())
    checkpoints = [write_checkpoint(case, problems[case.problem]) for case in CHECKPOINTS]
    write_lines("checkpoints.jsonl", checkpoints)
    write_interface()


if __name__ == "__main__":
    main()
