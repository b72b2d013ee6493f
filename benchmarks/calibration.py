"""Measure the bias, standard error and interval coverage of the production sketches.

Prints the tables of docs/accuracy.md. Trials are saved as they finish, so a run that is stopped
goes on where it left off. Empty the results folder after changing a sketch or a cell.
"""

import argparse
import hashlib
import sys
import time
from pathlib import Path

import numpy as np
from calibration_cells import EXPERIMENTS

BAND = (0.935, 0.975)
CHUNK = 100  # seeds between saves
TRIAL = np.dtype([("value", float), ("lower", float), ("upper", float), ("exact", bool)])


def run_trials(trial, cells, seeds):
    """Return each cell's estimates, one for each seed."""
    found = {cell: [] for cell in cells}
    for seed in seeds:
        for cell, e in trial(seed, cells):
            found[cell].append((e.value, e.lower, e.upper, e.exact))
    return {cell: np.array(rows, TRIAL) for cell, rows in found.items()}


def coverage(cell, trials):
    return float(np.mean((trials["lower"] <= cell.truth) & (cell.truth <= trials["upper"])))


def outside_band(cell, trials):
    return not trials["exact"].all() and not BAND[0] <= coverage(cell, trials) <= BAND[1]


def width(trials):
    """Return the intervals' mean width over that of 1.96 true standard errors either side."""
    return float(np.mean(trials["upper"] - trials["lower"]) / (2 * 1.96 * trials["value"].std()))


def seeds_wanted(cell, trials, seeds):
    """A cell that falls below the band gets three times the seeds, to tell fault from luck."""
    return 3 * seeds if len(trials) >= seeds and coverage(cell, trials[:seeds]) < BAND[0] else seeds


def measure(name, folder, seeds, stop):
    """Return the experiment's trials: those saved, and as many more as the time allows."""
    list_cells, trial = EXPERIMENTS[name]
    paths = {
        cell: folder / f"{name}-{hashlib.sha256(repr(cell).encode()).hexdigest()[:16]}.npy"
        for cell in list_cells()
    }
    done = {cell: np.load(p) if p.exists() else np.zeros(0, TRIAL) for cell, p in paths.items()}
    while short := [c for c in done if len(done[c]) < seeds_wanted(c, done[c], seeds)]:
        if time.monotonic() > stop:
            sys.exit(f"Out of time in {name}. Run the same command again to go on.")
        first = min(len(done[cell]) for cell in short)
        behind = [cell for cell in short if len(done[cell]) == first]
        for cell, trials in run_trials(trial, behind, range(first, first + CHUNK)).items():
            done[cell] = np.concatenate([done[cell], trials])
            draft = paths[cell].with_suffix(".draft.npy")
            np.save(draft, done[cell])
            draft.replace(paths[cell])
    return done


def describe(cell, trials):
    if trials["exact"].all():
        return "exact" if (trials["value"] == cell.truth).all() else "**wrong**"
    covered = f"{100 * coverage(cell, trials):.1f}"
    covered = f"**{covered}**" if outside_band(cell, trials) else covered
    if cell.truth == 0:
        return covered
    errors = 100 * (trials["value"] / cell.truth - 1)
    text = f"{covered} ({errors.mean():+.2f}, {errors.std():.2f})"
    has_width = outside_band(cell, trials) and errors.std() > 0
    return f"{text}, width {width(trials):.2f}" if has_width else text


def markdown(name, done):
    columns = list(dict.fromkeys(cell.column for cell in done))
    rows = {cell.row: [] for cell in done}
    for cell, trials in done.items():
        rows[cell.row].append(describe(cell, trials))
    lines = [[name, *columns], ["---"] * (len(columns) + 1), *([r, *c] for r, c in rows.items())]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def change_widths(done):
    """Compare the interval of each change with that of the count that it starts from."""
    spans = {(c.row, c.column): np.mean(t["upper"] - t["lower"]) for c, t in done.items()}
    rows = [row for row, column in spans if column == "change" and spans[row, "count of A"]]
    ratios = (f"{spans[row, 'change'] / spans[row, 'count of A']:.2f} ({row})" for row in rows)
    return f"Width of the change's interval over that of the count of A: {', '.join(ratios)}."


def correlation(trials, lag):
    """Return the correlation between the errors of seeds that lie `lag` apart."""
    return float(np.corrcoef(trials["value"][:-lag], trials["value"][lag:])[0, 1])


def independence(everything, seeds):
    varied = [trials[:seeds] for trials in everything if trials["value"][:seeds].std() > 0]
    lags = (1, 2, 4, 8, 16, 32, 64)
    found = np.array([correlation(trials, lag) for trials in varied for lag in lags])
    return (
        f"Correlation of errors between seeds {', '.join(map(str, lags))} apart, in {len(varied)} "
        f"cells: mean {found.mean():+.4f}, root mean square {np.sqrt(np.mean(found**2)):.4f}, "
        f"greatest {np.abs(found).max():.3f}. Independent errors give a root mean square of "
        f"{seeds**-0.5:.4f}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, required=True, help="a folder for the trials")
    parser.add_argument("--seeds", type=int, default=2000, help=f"a multiple of {CHUNK}")
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    parser.add_argument("--seconds", type=float, default=np.inf, help="stop after about this long")
    args = parser.parse_args()
    if args.seeds < CHUNK or args.seeds % CHUNK:
        parser.error(f"--seeds must be a multiple of {CHUNK}")
    args.results.mkdir(parents=True, exist_ok=True)
    stop, everything = time.monotonic() + args.seconds, []
    print("Each cell: coverage (bias, standard error), in percent. Bold is outside the band.\n")
    for name in args.only:
        done = measure(name, args.results, args.seeds, stop)
        print(markdown(name, done), end="\n\n", flush=True)
        if name == "change":
            print(change_widths(done), end="\n\n")
        everything += done.values()
    print(independence(everything, args.seeds))


if __name__ == "__main__":
    main()
