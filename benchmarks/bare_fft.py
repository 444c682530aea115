"""What FFTW alone takes for two-dimensional transforms, with no copies and no products."""

import ctypes
import ctypes.util
import timeit

import numpy as np

FFTW_PATIENT = 1 << 5


def block_seconds(side: int) -> float:
    """There and back, in single precision and in the cache, two real blocks to a complex one."""
    fftw = ctypes.CDLL(ctypes.util.find_library("fftw3f"))
    fftw.fftwf_plan_dft_2d.restype = ctypes.c_void_p
    blocks = np.empty((side, side), np.complex64)
    data = blocks.ctypes.data_as(ctypes.c_void_p)
    plans = [
        ctypes.c_void_p(fftw.fftwf_plan_dft_2d(side, side, data, data, sign, FFTW_PATIENT))
        for sign in (-1, 1)
    ]
    # Zeros take as long as any other values, and do not overflow as the transforms repeat.
    blocks.fill(0)
    rounds = timeit.repeat(lambda: [fftw.fftwf_execute(plan) for plan in plans], number=50)
    for plan in plans:
        fftw.fftwf_destroy_plan(plan)
    return min(rounds) / 50 / 2
