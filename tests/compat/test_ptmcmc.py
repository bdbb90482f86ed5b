import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PTMCMCSampler.PTMCMCSampler import PTSampler

from enterprise_gamma.compat import ptmcmc


def run(directory, iterations, resume):
    sampler = PTSampler(
        2, lambda x: -x @ x / 2, lambda x: 0.0, np.eye(2), outDir=str(directory), resume=resume
    )
    sampler.sample(np.ones(2), iterations)
    return np.loadtxt(directory / "chain_1.txt")


def test_the_fault_is_detected_and_mended():
    class Stock(PTSampler):
        initialize = getattr(PTSampler.initialize, "__wrapped__", PTSampler.initialize)

    assert ptmcmc.refuses_to_resume(Stock) == hasattr(PTSampler.initialize, "__wrapped__")
    assert not ptmcmc.refuses_to_resume(PTSampler)


@pytest.mark.parametrize(
    ("cut", "kept", "iterations"), [(0, 26, 1200), (0, 26, 260), (30, 25, 400), (9999, 0, 50)]
)
def test_a_chain_of_any_length_resumes_and_loses_no_whole_row(tmp_path, cut, kept, iterations):
    before, path = run(tmp_path, 250, resume=False), tmp_path / "chain_1.txt"
    path.write_bytes(path.read_bytes()[: -cut or None])
    after = run(tmp_path, iterations, resume=True)
    assert len(after) == iterations // 10 + 1 and np.array_equal(after[:kept], before[:kept])
    assert after[:, 3] == pytest.approx(-np.sum(after[:, :2] ** 2, axis=1) / 2, abs=1e-5)


@given(st.lists(st.sampled_from([b"\n", b"1.0\t", b"7" * 70_000]), max_size=6).map(b"".join))
def test_only_a_partial_line_is_dropped(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "lines"
    path.write_bytes(text)
    ptmcmc.drop_partial_line(path)
    assert path.read_bytes() == text[: text.rfind(b"\n") + 1]
