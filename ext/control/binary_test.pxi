# A pseudo-random test signal for `emsd tune`. It goes only below the target.

cdef const double TEST_STEP_V_PER_CELL = 0.04
cdef const double TEST_BIT_S = 1.0


cdef struct BinaryTest:
    unsigned int bits
    double bit_s


cdef double binary_test_v(BinaryTest* test, const Params* params, double dt_s) noexcept nogil:
    test.bit_s += dt_s
    if test.bit_s >= TEST_BIT_S:
        test.bit_s = 0.0
        # x^5 + x^3 + 1 with XNOR, so that it can begin from zero: 31 bits before it repeats.
        test.bits = (test.bits << 1 | ~(test.bits >> 4 ^ test.bits >> 2) & 1) & 31
    return -TEST_STEP_V_PER_CELL * params.battery.cells * (test.bits & 1)
