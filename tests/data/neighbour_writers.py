"""Writes a matrix of links in each neighbour format."""

import numpy as np
import pandas as pd


def others(matrix, base=1):
    return [np.flatnonzero(row) + base for row in matrix]


def words(values, between=" "):
    return between.join(map(str, values))


def gal(matrix):
    return f"{len(matrix)}\n" + "".join(f"{i} {len(o)}\n{words(o)}\n" for i, o in enumerate(others(matrix), 1))


def gwt(matrix):
    return f"0 {len(matrix)} map key\n" + "".join(f"{i} {j} 0.5\n" for i, j in np.argwhere(matrix) + 1)


def inla(matrix, base=1):
    return f"{len(matrix)}\n" + "".join(f"{i} {len(o)} {words(o)}\n" for i, o in enumerate(others(matrix, base), base))


def winbugs(matrix):
    adj = words(np.concatenate(others(matrix)), ",\n")
    return f"# a map\nlist(num = c({words(matrix.sum(axis=1), ', ')}),\nadj = c({adj}), sumNumNeigh = {matrix.sum()})"


def edges(matrix, columns=("from", "to"), **options):
    return pd.DataFrame(np.argwhere(matrix) + 1, columns=columns).to_csv(**{"index": False} | options)


def square(matrix, **options):
    ids = range(1, len(matrix) + 1)
    return pd.DataFrame(matrix, ids, ids).to_csv(**options)


FORMS = {
    "n.gal": gal,
    "gal.txt": gal,
    "n.GWT": gwt,
    "gwt.txt": gwt,
    "n.adj": inla,
    "from_zero.graph": lambda matrix: inla(matrix, 0),
    "one_line.adj": lambda matrix: inla(matrix).replace("\n", " "),
    "inla.txt": inla,
    "winbugs.txt": winbugs,
    "edges.csv": edges,
    "own_headings.csv": lambda matrix: edges(matrix, ["county", "next to"], sep=";"),
    "no_headings.txt": lambda matrix: edges(matrix, header=False, sep=" "),
    "row_names.csv": lambda matrix: edges(matrix, index=True),
    "matrix.csv": square,
    "bare.txt": lambda matrix: square(matrix, index=False, header=False, sep=" "),
    "top.csv": lambda matrix: square(matrix, index=False),
    "side.csv": lambda matrix: square(matrix, header=False),
    "r_table.txt": lambda matrix: square(matrix, index_label=False, sep=" "),
    "r_names.csv": lambda matrix: square(matrix, header=[f"V{i + 1}" for i in range(len(matrix))]),
    "weights.csv": lambda matrix: square(matrix / 4, sep=";", decimal=","),
}
