from hotloop.diagrams.support.users_code import reads_only_code


def test_an_import_at_any_depth_may_read_outside_data():
    def pure(u):
        return [2 * each for each in u]

    def importing(u):
        import time

        return u * time.time()

    def importing_within(u):
        def now():
            import time

            return time.time()

        return u * now()

    assert [reads_only_code(each) for each in (pure, importing, importing_within)] == [True, False, False]
