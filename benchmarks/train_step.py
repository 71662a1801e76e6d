"""Time one training step of the paper's model: Algorithm 1 as printed, tuned, and in bfloat16.

    python benchmarks/train_step.py --json

A step is the three losses and their gradients, with every weight training. Each variant runs in
a process of its own, so that its peak memory is its own. The literal one needs about 9 GB.

It also counts the torch operations in a step of the quick schedule's size. With --counts it does
only that, in seconds.
"""

import argparse
import json
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from multiprocessing import get_context
from typing import Any
from unittest.mock import patch

import torch
from known_market import fitted, objective, simulated_quotes
from torch.profiler import ProfilerActivity, profile
from torch.utils._python_dispatch import TorchDispatchMode

from gpricing.batch import Batch
from gpricing.models.dual import Dual
from gpricing.models.dual.fast import native
from gpricing.models.dual.fast.products import Matrix
from gpricing.models.dual.network import N_SENTIMENT, WIDTHS

VARIANTS = ("literal", "tuned", "bf16")


def timed(work: Callable[[], Any], repeats: int, device: str) -> tuple[float, float]:
    """The median wall and CPU seconds, after one untimed call."""
    walls, cpus = [], []
    for _ in range(repeats + 1):
        wall, cpu = time.perf_counter(), time.process_time()
        work()
        if device.startswith("cuda"):
            torch.cuda.synchronize(device)
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
    return statistics.median(walls[1:]), statistics.median(cpus[1:])


def peak_gb(device: str) -> float:
    if device.startswith("cuda"):
        return torch.cuda.max_memory_allocated(device) / 1e9
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def measure(variant: str, model: Dual, batch: Batch, args: argparse.Namespace) -> dict[str, Any]:
    model, batch = model.to(args.device), batch.to(args.device)
    algorithm = "reference" if variant == "literal" else "tuned"
    sizes = objective(
        args.steps, args.paths, args.path_quotes, antithetic=False, algorithm=algorithm
    )
    terms = {}

    def step() -> None:
        model.zero_grad()
        rng = torch.Generator(args.device).manual_seed(0)
        with torch.autocast(batch.spot.device.type, torch.bfloat16, enabled=variant == "bf16"):
            losses = model.losses(batch, sizes, rng)
        losses["loss"].backward()
        terms.update({name: term.detach() for name, term in losses.items()})

    wall, cpu = timed(
        step, max(1, args.repeats // 3) if variant == "literal" else args.repeats, args.device
    )
    results = {"s": wall, "cpu_s": cpu, "peak_gb": peak_gb(args.device)}
    return results | {"losses": {name: term.item() for name, term in terms.items()}}


class Launches(TorchDispatchMode):
    """Counts the operations that compute or move numbers. On a GPU, each launches a kernel."""

    count = 0

    def __torch_dispatch__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        self.count += not (function.is_view or "empty" in function.name())
        return function(*args, **(kwargs or {}))


def count_operations(model: Dual) -> dict[str, int]:
    """In a quick step on the CPU: with the C kernels, and in torch alone, as a GPU runs it.

    ``operations`` is all that torch's profiler lists, with views and calls inside other calls.
    """
    batch, sizes, counts = simulated_quotes(128), objective(8, 2, 4), {}
    for name, kernels in (("quick", native.library()), ("quick_portable", None)):
        with patch.object(native, "library", return_value=kernels):
            for counter in (
                launches := Launches(),
                trace := profile(activities=[ProfilerActivity.CPU]),
            ):
                model.zero_grad()
                with counter:
                    model.losses(batch, sizes, torch.default_generator)["loss"].backward()
        counts[f"{name}_operations"] = sum(e.name.startswith("aten::") for e in trace.events())
        counts[f"{name}_launches"] = launches.count
    return counts


def product_rate(dtype: torch.dtype, device: str) -> float:
    """The best rate in GFLOP/s that torch or our own kernel reaches on a hidden layer's shape."""
    rows = 512 * torch.get_num_threads() if device == "cpu" else 1 << 16
    left, right = (torch.randn(n, 256, device=device).to(dtype) for n in (rows, 256))
    matrix = Matrix(right)
    ways = (lambda: left @ right, lambda: matrix.times(left))
    seconds = min(timed(way, 25, device)[0] for way in ways for _ in range(8))
    return 2 * rows * 256 * 256 / seconds / 1e9


def least_gflop(args: argparse.Namespace) -> float:
    """The products that a folded step cannot avoid: three for each row, forward and backward."""
    hidden = sum(a * b for a, b in pairwise(WIDTHS))
    value, generator = (hidden + (n + N_SENTIMENT) * WIDTHS[0] for n in (6, 8))
    paths = min(args.path_quotes, args.quotes) * args.paths
    # u at N + 1 nodes and Z at N - 1; g at N - 1.
    rows = value * (args.quotes + 2 * args.steps * paths) + generator * (args.steps - 1) * paths
    return 3 * 2 * rows / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--device", default="cuda" if torch.cuda.is_available() else "cpu")
    parser.add_argument("--quotes", type=int, default=128)
    parser.add_argument("--path-quotes", type=int, default=sys.maxsize, help="default: all quotes")
    parser.add_argument("--paths", type=int, default=16)
    parser.add_argument("--steps", type=int, default=32)
    parser.add_argument("--repeats", type=int, default=3, help="timed steps; a third if literal")
    parser.add_argument("--warm-up", type=int, default=400, help="training steps beforehand")
    parser.add_argument("--no-bf16", action="store_true", help="leave out the bfloat16 step")
    parser.add_argument("--counts", action="store_true", help="count operations, and time nothing")
    args = parser.parse_args()
    if min(args.quotes, args.path_quotes, args.paths, args.steps, args.repeats) < 1:
        parser.error("sizes and --repeats must be at least 1")
    if args.device != "cpu" and not (args.device.startswith("cuda") and torch.cuda.is_available()):
        parser.error(f"--device {args.device} is not available; use cpu, or cuda with a GPU")

    torch.manual_seed(0)
    # An untrained model's large loss would hide bfloat16's rounding.
    model = fitted(simulated_quotes(8192), objective(8, 2, 4), 0 if args.counts else args.warm_up)
    model.open_gate({"otm": 1.2})
    batch = simulated_quotes(args.quotes)
    counts = count_operations(model)
    if args.counts:
        print(json.dumps(counts, indent=2) if args.json else count_table(counts))
        return
    results: dict[str, Any] = {
        "device": args.device,
        "threads": torch.get_num_threads(),
        "size": [args.quotes, args.paths, args.steps],
        **counts,
    }
    for variant in VARIANTS[: 2 if args.no_bf16 else 3]:
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
            figures = pool.submit(measure, variant, model, batch, args).result()
        results |= {f"{variant}_{name}": figure for name, figure in figures.items()}
    for variant, dtype in (("tuned", torch.float32), ("bf16", torch.bfloat16)):
        if f"{variant}_s" not in results:
            continue
        seconds, rate = results[f"{variant}_s"], product_rate(dtype, args.device)
        ratio = results[f"{variant}_losses"]["loss"] / results["literal_losses"]["loss"]
        results[f"{variant}_speedup"] = results["literal_s"] / seconds
        results[f"{variant}_loss_change"] = abs(ratio - 1)
        results[f"{variant}_matmul_gflops"] = rate
        results[f"{variant}_matmul_share"] = least_gflop(args) / seconds / rate
    print(json.dumps(results, indent=2) if args.json else table(results))


def table(results: dict[str, Any]) -> str:
    lines = ["variant   seconds  peak GB  speed-up  loss change  share of product rate"]
    for name in (name for name in VARIANTS if f"{name}_s" in results):
        line = f"{name:8} {results[f'{name}_s']:8.3f} {results[f'{name}_peak_gb']:8.2f}"
        if name != "literal":
            line += f" {results[f'{name}_speedup']:9.1f} {results[f'{name}_loss_change']:12.4%}"
            line += f"  {results[f'{name}_matmul_share']:.0%}"
            line += f" of {results[f'{name}_matmul_gflops']:.0f} GFLOP/s"
        lines.append(line)
    return "\n".join([*lines, "", count_table(results)])


def count_table(counts: dict[str, Any]) -> str:
    lines = ["quick step   operations  launches"]
    for label, name in (("C kernels", "quick"), ("torch alone", "quick_portable")):
        lines.append(f"{label:12} {counts[f'{name}_operations']:10} {counts[f'{name}_launches']:9}")
    return "\n".join(lines)


if __name__ == "__main__":
    main()
