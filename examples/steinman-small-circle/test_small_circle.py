from steinman.testing import parametrize_with_checks


@parametrize_with_checks(["small-circle"])
def test_family(check):
    check()
