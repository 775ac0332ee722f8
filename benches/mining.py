"""Trees beside scikit-learn's, and itemsets beside mlxtend's FP-growth, in one run."""

import argparse
import tempfile
from pathlib import Path
from statistics import mean, median
from typing import Any

import numpy
import pandas
from mlxtend.frequent_patterns import fpgrowth
from sklearn import datasets
from sklearn.model_selection import StratifiedKFold
from sklearn.tree import DecisionTreeClassifier

from harness import Server, print_table, serve, timed

DEPTH = 8
SUPPORT = 0.005


def load(server: Server, table: str, rows: pandas.DataFrame) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        rows.to_parquet(file := Path(scratch) / f"{table}.parquet", index=False)
        server.load(file)


def mine(server: Server, route: str, **request: Any) -> Any:
    job = server.call("POST", f"mining/{route}", wait=True, **request)
    if job["state"] != "done":
        raise SystemExit(f"the job ended as {job}")
    return job["result"]


def share_right(server: Server, model: Any, rows: str) -> float:
    sql = f"SELECT avg(CASE WHEN {model['predict_sql']} = label THEN 1 ELSE 0 END) FROM {rows}"
    return float(server.query(sql, use_views=False)["rows"][0][0])


def agrawal(rows: int, seed: int) -> pandas.DataFrame:
    """Function 2, on the nine attributes that the MIND paper lists."""
    dice = numpy.random.default_rng(seed)
    salary, age, zipcode = dice.uniform(20e3, 150e3, rows), dice.integers(20, 81, rows), dice.integers(0, 10, rows)
    lowest = numpy.select([age < 40, age < 60], [50e3, 75e3], 25e3)
    return pandas.DataFrame({
        "salary": salary, "commission": numpy.where(salary >= 75e3, 0, dice.uniform(10e3, 75e3, rows)), "age": age,
        "loan": dice.uniform(0, 500e3, rows), "elevel": dice.integers(0, 5, rows), "car": dice.integers(1, 21, rows),
        "zipcode": zipcode, "hvalue": dice.uniform(0.5, 1.5, rows) * zipcode * 1e5, "hyear": dice.integers(1, 31, rows),
        "label": (lowest <= salary) & (salary <= lowest + 50e3),
    })  # fmt: skip


def trees(runs: int) -> None:
    unseen, largest, table = agrawal(200_000, 1), agrawal(5_000_000, 0), []
    for rows, cores in [(500_000, 2), (1_000_000, 2), (2_500_000, 2), (5_000_000, 2), (5_000_000, 1)]:
        with serve(cores=cores) as server:
            load(server, "people", largest[:rows])
            load(server, "unseen", unseen)
            request = {"source": "SELECT * FROM people", "target": "label", "max_depth": DEPTH}
            results = [timed(mine, server, "trees", **request) for _ in range(runs)]
            right = share_right(server, results[0][0], "unseen")
            table.append(
                (f"Tessera, {cores} cores".replace("1 cores", "1 core"), rows, median(s for _, s in results), right)
            )
    peer = DecisionTreeClassifier(max_depth=DEPTH, random_state=0)
    _, seconds = timed(peer.fit, largest.drop(columns="label"), largest["label"])
    table.append(("scikit-learn", len(largest), seconds, peer.score(unseen.drop(columns="label"), unseen["label"])))
    header = ["function 2", "rows", "seconds", "per million rows", "right on unseen rows"]
    print_table(header, [[n, f"{r:,}", f"{s:.2f}", f"{s / r * 1e6:.2f}", f"{right:.3%}"] for n, r, s, right in table])


def real_data() -> None:
    table = []
    with serve() as server:
        for name in ["iris", "wine", "breast_cancer", "digits"]:
            features, labels = getattr(datasets, f"load_{name}")(return_X_y=True, as_frame=True)
            shares = []
            for repeat in range(3):
                folds = list(StratifiedKFold(10, shuffle=True, random_state=repeat).split(features, labels))
                fold_of: Any = numpy.zeros(len(labels), int)
                for fold, (_, held_out) in enumerate(folds):
                    fold_of[held_out] = fold
                load(server, own := f"{name}_{repeat}", features.assign(label=labels, fold=fold_of))
                for fold, (taught, held_out) in enumerate(folds):
                    request = {"source": f"SELECT * EXCEPT (fold) FROM {own} WHERE fold <> {fold}", "target": "label"}
                    peer = DecisionTreeClassifier(random_state=0).fit(features.iloc[taught], labels.iloc[taught])
                    models = [
                        mine(server, route, **request) for route in (["trees", "rules"] if repeat == 0 else ["trees"])
                    ]
                    ours = [share_right(server, model, f"{own} WHERE fold = {fold}") for model in models]
                    shares.append([peer.score(features.iloc[held_out], labels.iloc[held_out]), *ours])
            table.append([name, *(f"{mean(s[place] for s in shares if place < len(s)):.1%}" for place in range(3))])
    print_table(["cross-validated", "scikit-learn's tree", "Tessera's tree", "Tessera's rules"], table)


def quest_baskets(is_seasonal: bool) -> pandas.DataFrame:
    """T10.I4.D100K by Agrawal and Srikant's recipe: 1,000 items, and 2,000 patterns that baskets draw on.

    In the seasonal kind, each half of the baskets keeps mostly to its own half of the items.
    """
    dice, patterns = numpy.random.default_rng(0), [set[int]()]
    for number in range(2_000):
        size, season = max(1, dice.poisson(4)), number // 1_000
        items = set(dice.permutation(sorted(patterns[-1]))[: round(size * min(1, dice.exponential(0.5)))].tolist())
        while len(items) < size:
            items.add(int(dice.integers(500 * season, 500 * season + 500) if is_seasonal else dice.integers(1_000)))
        patterns.append(items)
    weights, corruption = dice.exponential(1, 2_000), dice.normal(0.5, 0.1**0.5, 2_000).clip(0, 0.95)
    rows: list[tuple[int, int]] = []
    for half in range(2):
        own = weights * (numpy.where(numpy.arange(2_000) // 1_000 == half, 0.9, 0.1) if is_seasonal else 1)
        picks = iter(dice.choice(2_000, 1_000_000, p=own / own.sum()))
        for basket in range(50_000 * half, 50_000 * half + 50_000):
            size, items = max(1, dice.poisson(10)), set[int]()
            while len(items) < size:
                pattern = dice.permutation(sorted(patterns[(pick := next(picks)) + 1])).tolist()
                kept = pattern[dice.geometric(1 - corruption[pick]) - 1 :]
                if items and len(items) + len(kept) > size and dice.random() < 0.5:
                    break
                items.update(kept)
            rows.extend((basket, item) for item in items)
    return pandas.DataFrame(rows, columns=["basket", "item"])


def baskets(runs: int) -> None:
    table = []
    for name in ["even", "seasonal"]:
        rows = quest_baskets(name == "seasonal")
        flags: Any = numpy.zeros((100_000, 1_000), bool)
        flags[rows["basket"], rows["item"]] = True
        with serve() as server:
            load(server, "lines", rows)
            request = {"source": "SELECT * FROM lines", "basket": "basket", "item": "item", "min_support": SUPPORT}
            seconds = []
            for _ in range(runs):
                theirs, peer = timed(fpgrowth, pandas.DataFrame(flags), SUPPORT)
                (found, mapped), (_, plain) = (
                    timed(mine, server, "baskets", **request, segment_map=on) for on in (True, False)
                )
                seconds.append((peer, mapped, plain))
        expected = {items: round(share * len(flags)) for share, items in theirs.itertuples(index=False)}
        if {frozenset(itemset["items"]): itemset["count"] for itemset in found["itemsets"]} != expected:
            raise SystemExit(f"the itemsets of the {name} baskets differ from FP-growth's")
        peer, mapped, plain = map(median, zip(*seconds, strict=True))
        pruned = found["candidates_pruned"] / (found["candidates_pruned"] + found["candidates_counted"])
        table.append(
            [
                name,
                len(expected),
                *(f"{s:.2f} s" for s in (peer, mapped, plain)),
                f"{peer / mapped:.0f}",
                f"{pruned:.1%}",
            ]
        )
    print_table(
        ["baskets", "itemsets", "mlxtend (Python)", "Tessera", "without the map", "mlxtend / Tessera", "pruned"], table
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", choices=["trees", "real", "baskets"])
    arguments = parser.parse_args()
    if arguments.only in (None, "trees"):
        trees(arguments.runs)
    if arguments.only in (None, "real"):
        real_data()
    if arguments.only in (None, "baskets"):
        baskets(arguments.runs)


if __name__ == "__main__":
    main()
