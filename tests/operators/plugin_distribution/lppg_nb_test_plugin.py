import lppg_nb as lp


def short_window(shape, window=None):
    return lp.Hankel1D(shape, window or 7)
