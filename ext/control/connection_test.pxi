# A battery that rests hides a loose terminal, and the next auto-stop would then end the trip. So
# now and then, and as the vehicle comes to a halt, the battery feeds the loads for a moment.
# diagnosis/connection.pxi judges what follows.
# Offers: ConnectionTest(active), connection_test_step

cdef const double TEST_EVERY_S = 120.0
cdef const double TEST_LIMIT_S = 8.0  # the loads may be too small, or the request cannot go so low
cdef const double HALTING_KMH = 15.0
cdef const double MOVING_KMH = 20.0


cdef struct ConnectionTest:
    bint active
    bint moving  # since the last halt
    double untested_s  # since the battery last fed the loads, or a test gave up
    double active_s


cdef void connection_test_step(
    ConnectionTest* test, const Params* params, const ControlInputs* now, double speed_kmh,
    bint feeds_load, bint resting
) noexcept nogil:
    """`resting`: the present mode lets the test act."""
    cdef bint halting = params.modes.stop_start and test.moving and speed_kmh < HALTING_KMH
    test.moving = speed_kmh > (HALTING_KMH if test.moving else MOVING_KMH)
    test.active_s = on_delay_s(test.active_s, test.active and resting, now.dt_s)
    if feeds_load or not now.running or test.active_s > TEST_LIMIT_S:
        test.untested_s = 0.0
    else:
        test.untested_s += TEST_EVERY_S if halting else now.dt_s
    test.active = test.untested_s >= TEST_EVERY_S
