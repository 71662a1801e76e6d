"""Score the desk model and its bands on markets that its pre-training left out.

    python benchmarks/desk.py A B C D --years A=2022,2023 --unseen E 2018-02-12 --output OUT

For each folder it pre-trains on the others, and tests those weights as they are (`foreign`) and
after fine-tuning on the folder's earlier days (`tuned`). `joint` trains on those days and on the
other markets at once. The test is each of the folder's --years, or else its last 30% of days.
--unseen tests `bundled` itself. Finished runs in OUT are kept.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd

from gpricing.analysis.audit import audit_run
from gpricing.analysis.volatility_errors import day_moves
from gpricing.models.description import read_description
from gpricing.runs import Run

TRAIN = Path(__file__).parent.parent / "train.py"
AS_THEY_ARE = "schedule.finetune.steps=0"


def scores(predictions: pd.DataFrame) -> dict[str, float]:
    """Of the test rows: the MAE over the smile's, and the bands' coverage and size."""
    rows = predictions[(predictions["split"] == "test") & predictions["smile"].notna()]
    mae, smile = (rows[c].sub(rows["market"]).abs().mean() for c in ("model", "smile"))
    inside = rows["market"].between(rows["low"], rows["high"])
    moves = day_moves(predictions).abs().reindex(rows["date"].unique())
    largest = rows["date"].isin(moves.nlargest(max(round(len(moves) / 10), 1)).index)
    return {
        "days": len(moves),
        "mae": mae,
        "over_smile": mae / smile,
        "covered": inside.mean(),
        "covered_on_large_moves": inside[largest].mean(),
        "half_width_over_mae": (rows["high"] - rows["low"]).mean() / 2 / mae,
    }


def report(name: str, run: Run) -> None:
    tested = run.predictions.loc[run.predictions["split"] == "test", "date"]
    card = read_description(run.folder / "model").card
    if card.hindsight(f"{tested.min():%F}", f"{tested.max():%F}"):
        sys.exit(f"{name}: its test days overlap those of training, so it is not scored.")
    figures = {key: round(value, 4) for key, value in scores(run.predictions).items()}
    violations = int(audit_run(run, max_days=1)["violations"].sum())
    print(json.dumps({"test": name, **figures, "violations": violations}), flush=True)


def several(folders: list[Path]) -> str:
    return "data.dirs=[{}]".format(",".join(f"'{folder}'" for folder in folders))


def split(year: str) -> list[str]:
    ends = [f"split.test_start={year}-01-01", f"split.test_end={year}-12-31"]
    return ends if year else ["split.ratio=[6,1,3]"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", type=Path, nargs="*", help="two or more markets")
    parser.add_argument("--years", nargs="+", default=[], metavar="NAME=YEAR,YEAR")
    parser.add_argument("--unseen", nargs=2, metavar=("DIR", "FIRST_DAY"))
    parser.add_argument("--only", nargs="+", metavar="NAME", help="test only these folders")
    parser.add_argument("--output", type=Path, required=True, help="a folder for the runs")
    args = parser.parse_args()
    if len(args.folders) == 1 or not (args.folders or args.unseen):
        parser.error("give two or more folders, or --unseen")

    def train(name: str, *overrides: str) -> Path:
        output = args.output / name
        if not (output / "metrics.json").is_file():
            place = f"output='{output}'", f"cache='{args.output / 'cache'}'"
            command = [sys.executable, str(TRAIN), *overrides, *place]
            if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
                sys.exit(done.stderr)
        return output

    def test(name: str, init: Path | str, folder: Path | str, *overrides: str) -> None:
        inputs = f"init='{init}'", f"data.dir='{folder}'"
        report(name, Run(train(name, "+experiment=desk", *inputs, *overrides)))

    if args.unseen:
        folder, first = args.unseen
        test("bundled", "bundled", folder, f"split.test_start={first}", AS_THEY_ARE)
    years = dict(text.split("=") for text in args.years)
    for folder in (f for f in args.folders if f.name in (args.only or [f.name])):
        others = [other for other in args.folders if other != folder]
        init = train(f"without-{folder.name}", "+experiment=bundled", several(others))
        began = {s.name: s.trained[0] for s in read_description(init / "model").card.sources}
        for year in years.get(folder.name, "").split(","):
            test(f"foreign-{folder.name}{year}", init, folder, *split(year), AS_THEY_ARE)
            test(f"tuned-{folder.name}{year}", init, folder, *split(year))
            # A split by date leaves nothing to train on in a market that began later.
            markets = [f for f in args.folders if not year or began.get(f.name, "") < year]
            name = f"joint-{folder.name}{year}" if year else "joint"
            joint = train(name, "+experiment=desk", several(markets), *split(year))
            report(f"joint-{folder.name}{year}", Run(joint, folder.name))


if __name__ == "__main__":
    main()
