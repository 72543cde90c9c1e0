from beamloop.controller import warm_up
from tests.support import wait_for


def test_the_filters_kernels_reach_the_cache_while_the_optimiser_compiles(tmp_path, monkeypatch):
    def slow_compile(on_compile):
        on_compile()
        wait_for(lambda: list(tmp_path.glob("sounding_*/*.nbc")), timeout_s=120)

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(warm_up, "compile_kernels", slow_compile)
    warm_up.warm_up(sounded=True)
    assert not list(tmp_path.glob("kernels_*/*.nbc"))  # the optimiser's are left to this process
