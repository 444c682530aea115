"""Reads checkpoints without the program, and reorders configs."""

import re

import h5py
import numpy as np


def journals(directory):
    """Each step as its stage, whether it is a batch, its question and its answer."""
    with h5py.File(directory / "checkpoint.h5") as file:
        groups = [file]
        if file.attrs["format_version"] >= 3:
            groups = [file[f"stages/{i}"] for i in range(file.attrs["stages"])]
            groups += [file["chains"]] if "chains" in file else []
        for journal in (group["journal"] for group in groups):
            shapes = journal["shapes"][:].astype(int)
            pieces = iter(np.split(journal["numbers"][:], shapes[:, 1:].cumsum()))
            for stage, shape in zip(journal["stages"], shapes, strict=True):
                yield stage.decode(), bool(shape[0]), next(pieces), next(pieces)


def stored_steps(directory):
    return [step[0] for step in journals(directory)]


def stored_points(directory):
    """In the unit cube, one after another."""
    return np.concatenate([question for _, batch, question, _ in journals(directory) if batch])


def stored_objectives(directory):
    return np.concatenate([answer for _, batch, _, answer in journals(directory) if batch])


def evaluations(result):
    columns = zip(result["evaluations/names"], result["evaluations/parameters"].T, strict=True)
    return dict(columns) | {"objective": result["evaluations/objective"]}


def section_of(text, name):
    return re.search(rf"\[{name}\]\n[^\[]*", text)[0]


def swapped(text, first, second):
    """A config's text with two adjacent sections in the other order."""
    a, b = section_of(text, first), section_of(text, second)
    assert a + b in text
    return text.replace(a + b, b + a)
