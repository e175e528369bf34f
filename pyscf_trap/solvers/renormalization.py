def renormalize(*a):
    raise NotImplementedError
