# A battery that rests hides a loose terminal, and the next auto-stop would then end the trip. So
# now and then, and as the vehicle comes to a halt, the battery feeds the loads for a moment.
# diagnosis/connection.pxi judges what follows.
# Offers: ConnectionTest(active), connection_test_step

cdef const double TEST_EVERY_S = 120.0
cdef const double TEST_LIMIT_S = 8.0  # the loads may be too small, or the request cannot go so low
cdef const double HALTING_KMH = 15.0
# In a queue, a vehicle never gets that fast. So the speed's rise and fall show each halt.
cdef const double RISE_KMH = 5.0
cdef const double FALL_KMH = 3.0


cdef struct ConnectionTest:
    bint active
    bint moving  # since the last halt
    double extreme_kmh  # the highest speed while moving, else the lowest
    double untested_s  # since the battery last fed the loads, or a test gave up
    double active_s


cdef void connection_test_step(
    ConnectionTest* test, const Params* params, const ControlInputs* now, double speed_kmh,
    bint feeds_load, bint resting
) noexcept nogil:
    """`resting`: the present mode lets the test act."""
    cdef bint halting = test.moving and speed_kmh < fmin(HALTING_KMH, test.extreme_kmh - FALL_KMH)
    if halting or not test.moving and speed_kmh > test.extreme_kmh + RISE_KMH:
        test.moving = not test.moving
    test.extreme_kmh = (
        fmax(test.extreme_kmh, speed_kmh) if test.moving else fmin(test.extreme_kmh, speed_kmh)
    )
    test.active_s = on_delay_s(test.active_s, test.active and resting, now.dt_s)
    if feeds_load or not now.running or test.active_s > TEST_LIMIT_S:
        test.untested_s = 0.0
    else:
        test.untested_s += TEST_EVERY_S if halting and params.modes.stop_start else now.dt_s
    test.active = test.untested_s >= TEST_EVERY_S
