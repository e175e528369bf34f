QUALITIES = {"auto": 1}


def automatic_basis(*a):
    raise NotImplementedError
