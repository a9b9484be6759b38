import jax
import numpy as np
from scipy import special, stats

from relia_jax.execution import streams


def test_the_generator_is_splitmix64():
    # The published first outputs for the seed 1234567.
    words = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    found = streams.uniforms(np.uint64(1234567), jax.numpy.arange(3))
    assert found.tolist() == [((word >> 12) + 0.5) / 2**52 for word in words]


def test_the_quantile_holds_to_the_ends_of_its_range():
    tails = np.geomspace(2.0**-53, 0.499, 4000)
    chances = np.r_[tails, 1 - tails]
    np.testing.assert_allclose(streams.normal_quantile(chances), special.ndtri(chances), rtol=1e-10)


def test_normals_are_normal_and_independent():
    draw = jax.jit(lambda stream: streams.normals(stream, 0, 200_000, 4))
    roots = [streams.stream_of(0), streams.stream_of(1)]
    table = np.hstack([draw(stream) for stream in [*roots, streams.fork(roots[0], 1)]])
    assert stats.kstest(table.ravel(), "norm").pvalue > 0.001
    for columns in (table, table**2, np.hstack([table[1:], table[:-1]])):
        assert np.abs(np.corrcoef(columns.T) - np.eye(columns.shape[1])).max() < 0.011


def test_a_sample_does_not_depend_on_its_chunk():
    stream = streams.stream_of(5)
    whole, part = streams.normals(stream, 0, 100, 3), streams.normals(stream, 60, 40, 3)
    np.testing.assert_allclose(whole[60:], part, rtol=1e-14)


def test_an_int_and_its_keys_are_one_seed():
    seeds = [7, np.int64(7), jax.random.key(7), jax.random.PRNGKey(7)]
    assert len({int(streams.stream_of(seed)) for seed in seeds}) == 1
