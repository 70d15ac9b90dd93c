from crgraph.mcmc import first_run


def test_each_sampler_is_claimed_once(tmp_path, monkeypatch):
    monkeypatch.setattr(first_run, "_claim_on", tmp_path.joinpath)
    monkeypatch.setattr(first_run, "threads_or_all", lambda _: 1)
    (tmp_path / "slice").touch()  # as by another process
    announced, done = [], []
    for _ in range(2):
        first_run.compile_samplers(announced.append, done.append)
    claimed = {path.name for path in tmp_path.iterdir()}
    assert {"slice", "conjugate", "n_prior", "hamiltonian"} <= claimed
    assert announced == [len(claimed) - 1] and done == list(range(1, len(claimed)))
