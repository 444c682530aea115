"""The files of every format version open, and their searches go on."""

import shutil

import h5py
import numpy as np
import pytest
from checkpoints import evaluations, stored_objectives, stored_points, stored_steps, swapped
from support import ROOT, attempt, run

import lenstile

SAMPLES = ROOT / "tests/samples"
TWO_LENSES = {"lens.main.theta_e": (0.8, 1.6), "lens.tide.gamma1": (-0.2, 0.05)}


def resume(command, directory, settings=None, **options):
    run(command, directory, settings or {}, "--resume", config=directory / "sample.ini", **options)
    return lenstile.Result(directory)


def stored_evaluations(directory, ranges):
    points = stored_points(directory).reshape(-1, len(ranges)).T
    return {
        name: low + (high - low) * units
        for (name, (low, high)), units in zip(ranges.items(), points, strict=True)
    } | {"objective": stored_objectives(directory)}


def assert_begins_with(result, stored):
    for name, values in stored.items():
        np.testing.assert_allclose(evaluations(result)[name][: len(values)], values, atol=1e-14)


def assert_near(result, chain):
    """The best lens lies in the middle of the stored samples."""
    for name, samples in chain.items():
        assert result.parameters[name] == pytest.approx(samples.mean(), abs=samples.std())


def samples_of(result):
    return dict(zip(result["chain/names"], result["chain/samples"].T, strict=True))


def chain_in(folder, names):
    return dict(zip(names, np.loadtxt(folder / "chain.txt")[:, 2:].T, strict=True))


def assert_chains_begin_with(result, chain, steps):
    for name, samples in chain.items():
        kept = samples_of(result)[name].reshape(2, -1)[:, :steps]
        np.testing.assert_allclose(kept, samples.reshape(2, -1)[:, :steps], rtol=0, atol=1e-9)


def copy_version(version, directory):
    # A version's folder holds only the files whose format changed, and its chain as text.
    for earlier in range(1, version + 1):
        shutil.copytree(SAMPLES / f"version_{earlier}", directory, dirs_exist_ok=True)
    shutil.copy(SAMPLES / "version_1/chain.txt", directory)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_stored_files_open_and_their_work_is_kept(tmp_path, version):
    copy_version(version, tmp_path)
    opened = lenstile.Result(tmp_path)
    assert opened["chain/samples"].shape == (16, 1)
    assert opened.model.shape == opened.residual.shape == (24, 24)
    stored = stored_evaluations(tmp_path, {"lens.main.theta_e": (0.5, 1.5)})
    chain = chain_in(SAMPLES / f"version_{version}", ["lens.main.theta_e"])

    resumed = attempt("fit", {}, "--resume", config=tmp_path / "sample.ini")
    assert "in the stage 'sample'" in resumed.stdout
    fitted = lenstile.Result(tmp_path)
    assert fitted.summary["warnings"] == []
    assert "swarm" not in fitted.summary["seconds"].get("stages", {})
    assert_begins_with(fitted, stored)
    assert_near(fitted, chain)
    with h5py.File(tmp_path / "checkpoint.h5") as checkpoint:
        assert checkpoint.attrs["format_version"] == 4

    (tmp_path / "chain.h5").unlink()
    sampled = resume("sample", tmp_path)
    assert sampled.summary["evaluations"] == fitted.summary["evaluations"]
    assert_chains_begin_with(sampled, chain, 8)
    longer = resume("sample", tmp_path, {"sample.steps": 12})
    assert longer["chain/samples"].shape == (24, 1)
    assert_chains_begin_with(longer, chain, 8)


def test_chain_h5_stands_in_for_a_journal_that_cannot_be_followed(tmp_path):
    copy_version(1, tmp_path)
    chain = chain_in(tmp_path, ["lens.main.theta_e"])
    with h5py.File(tmp_path / "checkpoint.h5", "r+") as checkpoint:
        # This is the last point that the chains tried, and the sampler could not have drawn it.
        checkpoint["journal/numbers"][-3] += 1e-3
    assert_chains_begin_with(resume("sample", tmp_path), chain, 8)


@pytest.fixture
def two_lenses(tmp_path):
    """A version 2 checkpoint with two lens sections, stopped in its chains."""
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    (tmp_path / "two_lenses/chain.txt").unlink()
    return tmp_path / "two_lenses"


def reorder(directory):
    config = directory / "sample.ini"
    config.write_text(swapped(config.read_text(), "lens.main", "lens.tide"))


def test_a_stopped_chain_is_recovered_from_the_journal(two_lenses):
    stored = stored_evaluations(two_lenses, TWO_LENSES)
    chain = chain_in(SAMPLES / "two_lenses", TWO_LENSES)
    # The chains' own settings are read from the journal.
    resume("fit", two_lenses, {"sample.chains": 5, "sample.burn": 3}, ranks=2)
    result = resume("sample", two_lenses)
    assert_begins_with(result, stored)
    assert_chains_begin_with(result, chain, 10)
    assert_near(result, chain)
    assert "first 30 steps were taken by another version" in result.summary["warnings"][0]


def test_an_unknown_order_cannot_give_a_wrong_lens(two_lenses):
    objectives = stored_objectives(two_lenses)
    chain = chain_in(SAMPLES / "two_lenses", TWO_LENSES)
    reorder(two_lenses)
    result = resume("sample", two_lenses)
    assert_near(result, chain)
    for name, samples in samples_of(result).items():
        assert samples.mean() == pytest.approx(chain[name].mean(), abs=2 * chain[name].std())
    assert_begins_with(result, {"objective": objectives})
    assert "does not record the order" in result.summary["warnings"][0]
    assert any("reordered" in warning for warning in result.summary["warnings"])
    assert stored_steps(two_lenses / "earlier").count("sample") == 30


def test_result_h5_gives_the_order(two_lenses):
    stored = stored_evaluations(two_lenses, TWO_LENSES)
    chain = chain_in(SAMPLES / "two_lenses", TWO_LENSES)
    with h5py.File(two_lenses / "result.h5", "w") as file:
        file["evaluations/names"] = np.array(list(TWO_LENSES), dtype="S")
        file["evaluations/parameters"] = np.transpose([stored[name] for name in TWO_LENSES])
        file["evaluations/objective"] = stored["objective"]
    reorder(two_lenses)
    result = resume("sample", two_lenses)
    assert "swarm" not in result.summary["seconds"]["stages"]
    assert_begins_with(result, stored)
    assert_chains_begin_with(result, chain, 10)
    assert_near(result, chain)


@pytest.mark.parametrize("stage", ["swarm", "polish"])
def test_a_search_stopped_early_goes_on(tmp_path, stage):
    copy_version(2, tmp_path)
    chain = chain_in(tmp_path, ["lens.main.theta_e"])
    steps = stored_steps(tmp_path).index(stage) + 1
    with h5py.File(tmp_path / "checkpoint.h5", "r+") as checkpoint:
        for name in ("journal/stages", "journal/shapes"):
            checkpoint[name] = checkpoint.pop(name)[:steps]
    stored = stored_evaluations(tmp_path, {"lens.main.theta_e": (0.5, 1.5)})
    result = resume("fit", tmp_path)
    assert_begins_with(result, stored)
    assert_near(result, chain)
    runs_again = ["the swarm runs again" in warning for warning in result.summary["warnings"]]
    assert runs_again == ([True] if stage == "swarm" else [])
    assert ("swarm" in result.summary["seconds"]["stages"]) == (stage == "swarm")


@pytest.mark.parametrize("state", ["finished", "stopped"])
def test_a_fit_of_a_tied_source_goes_on(tmp_path, state):
    """Both are of version 3, and one was stopped among the arcs."""
    shutil.copytree(SAMPLES / "tied_source", tmp_path, dirs_exist_ok=True)
    shutil.copy(tmp_path / f"{state}.h5", tmp_path / "checkpoint.h5")
    stored = stored_evaluations(tmp_path, {"lens.main.theta_e": (0.5, 1.5)})
    result = resume("fit", tmp_path)
    assert_begins_with(result, stored)
    assert "positions" not in result.summary["seconds"].get("stages", {})
    assert result.parameters["lens.main.theta_e"] == pytest.approx(0.9, abs=0.01)
    assert result.summary["reduced_chi2"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("version", [3, 4])
def test_a_galaxys_fit_and_chains_go_on(tmp_path, version):
    """That of version 4 has multipoles."""
    shutil.unpack_archive(SAMPLES / f"galaxy/version_{version}.tar.xz", tmp_path)
    for file in ("galaxy/sample.ini", "tied_source/image.fits"):
        shutil.copy(SAMPLES / file, tmp_path)
    chain = chain_in(tmp_path, ["lens.main.theta_e"])
    result = resume("sample", tmp_path, {"sample.steps": 12})
    assert_chains_begin_with(result, chain, 8)
    assert_near(result, chain)
    assert set(result.summary["seconds"]["stages"]) == {"sample"}
    assert (result.summary["missing_mass"] is None) == (version == 3)
