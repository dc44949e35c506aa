def pytest_sessionstart(session):
    """Compile before the workers of `pytest -n` start, so that they do not each do it."""
    if not hasattr(session.config, "workerinput"):
        from cilsweep.engine.batch import prepare

        prepare()
