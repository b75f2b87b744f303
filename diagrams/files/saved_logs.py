"""Reading a log from a .mat or .npz file."""


def holds_variables(path):
    return False


def read_saved_log(*arguments, **options):
    raise NotImplementedError
