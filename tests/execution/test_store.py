import math
import shutil
import sqlite3
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import relia_jax as rj
from relia_jax.execution.fingerprint import fingerprint

DATA = Path(__file__).with_name("data")


def stress(load, areas):
    return load / math.fsum(areas) ** 1.0


def test_format_1_still_opens(tmp_path):
    """The file was written by release 0.1.0. Never write it again, nor edit `stress`."""
    path = shutil.copy(DATA / "format-1.sqlite", tmp_path)
    solver = rj.external(stress, store=path, retry=False)
    assert solver(3e7, np.array([0.1, 0.2])) == 3e7 / math.fsum([0.1, 0.2])
    with pytest.warns(UserWarning, match="ZeroDivisionError"):
        assert np.isnan(solver(1.0, areas=np.zeros(2)))
    assert solver.calls == 0
    again = rj.external(stress, store=path)
    with pytest.warns(UserWarning, match="ZeroDivisionError"):
        again(1.0, np.zeros(2))
    assert again.calls == 1


def test_a_store_for_another_model_is_refused_and_left_alone(tmp_path):
    path, deck = tmp_path / "calls é?.sqlite", tmp_path / "deck.inp"
    deck.write_text("coarse")

    def solver(limit, **options):
        return rj.external(lambda x: limit - x, store=path, **{"files": deck} | options)

    assert solver(3)(1.0) == 2
    before = path.read_bytes()
    with pytest.raises(ValueError, match="another model: '<lambda>'"):
        rj.Problem(rj.external(stress, store=path), {"load": rj.Normal(mean=1, std=1), "areas": 1})
    with pytest.raises(ValueError, match="different version"):
        solver(4)(1.0)
    deck.write_text("fine")
    with pytest.raises(ValueError, match="different version") as refusal:
        solver(3)(1.0)
    assert path.read_bytes() == before
    vouched = solver(3, files=(), version=str(refusal.value).split("'")[-2])
    assert (vouched(1.0), vouched.calls) == (2, 0)


@pytest.mark.parametrize(
    ("statement", "message"),
    [("PRAGMA user_version = 2", "format 2"), ("PRAGMA application_id = 7", "another program")],
)
def test_other_databases_are_refused(tmp_path, statement, message):
    path = shutil.copy(DATA / "format-1.sqlite", tmp_path)
    with closing(sqlite3.connect(path)) as database:
        database.execute(statement)
    with pytest.raises(ValueError, match=message):
        rj.external(stress, store=path)(1.0, np.ones(2))


def test_other_files_are_refused(tmp_path):
    path = tmp_path / "loads.csv"
    path.write_text("time,load\n" * 100)
    with pytest.raises(ValueError, match="not a store"):
        rj.external(abs, store=path)(1.0)
    assert path.read_text() == "time,load\n" * 100
    with pytest.raises(OSError, match="cannot be used"):
        rj.external(abs, store=tmp_path / "absent" / "calls.sqlite")(1.0)


SOURCE = """
import dataclasses, logging
LOGGER = logging.getLogger("solver")
logging.getLogger(str(id(globals())))
MESH, TABLE, LOG = {"size": 8}, [1.0, 2.0], []
@dataclasses.dataclass
class Steel:
    modulus: float
    def stiffness(self):
        return 3 * self.modulus
STEEL = Steel(200.0)
def helper(x, power=2):
    return x**power
def model(x):
    # a remark
    LOG.append(x)
    LOGGER.info("called")
    return helper(x) * MESH["size"] * TABLE[0] * STEEL.stiffness()
"""


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("# a remark", "# another\n", True),
        ("2.0], []", "2.0], [5.0]", True),
        ("8}", "9}", False),
        ("[1.0", "[1.5", False),
        ("power=2", "power=3", False),
        ("x**power", "x*power", False),
        ("200.0", "70.0", False),
        ("3 * self", "4 * self", False),
    ],
)
def test_what_makes_a_model_another(tmp_path, old, new, same):
    def of(name, source):
        (path := tmp_path / name).write_text(source)
        exec(compile(source, path, "exec"), names := {"__name__": "math"})
        return fingerprint(partial(names["model"]), [])

    assert old in SOURCE
    assert (of("a.py", SOURCE) == of("b.py", SOURCE.replace(old, new))) == same
