# A driver who follows a speed trace exactly: gears, clutch, pedals, fuel cut and stop/start.
# What the generator does never changes the driving, so every strategy meets the same drive.

cdef const double FUEL_CUT_DELAY_S = 1.36  # Liberatti 2013, figure 12

cdef const double SHIFT_S = 0.8
cdef const double GEAR_HELD_S = 2.0
cdef const double LATER_UPSHIFT_AT_FULL_LOAD = 0.6
cdef const double DECLUTCHED_LAG_S = 0.3
cdef const double PULL_AWAY_FACTOR = 1.4  # on the idle speed, while the clutch or converter slips
cdef const double MIN_PEDAL_PCT = 2.0
cdef const double BRAKING_M_S2 = 0.05  # beyond what the engine's own drag gives

cdef const double STOPS_AFTER_S = 1.0
cdef const double RESTARTS_BEFORE_S = 1.5


@cython.final
cdef class Drive:
    cdef Plant plant
    cdef Powertrain train
    cdef double[:] times_s
    cdef double[:] speeds_kmh
    cdef double[:] grades_pct
    cdef Py_ssize_t row
    cdef double elapsed_s
    cdef double in_gear_s
    cdef double standing_s
    cdef double released_s
    cdef double released_g_per_s
    cdef bint stopped
    cdef double idle_rpm
    cdef double load_share
    cdef bint may_stop
    cdef readonly DriveTotals totals
    cdef double speed_kmh
    cdef readonly double pedal_pct
    cdef readonly double torque_pct
    cdef readonly double fuel_l_per_h
    cdef readonly bint brake
    cdef readonly bint clutch
    cdef DriveSample now  # the last step
    cdef int gear  # 0: the engine is not locked to the wheels

    def __init__(
        self, Plant plant not None, powertrain: Mapping[str, Any], times_s: Sequence[float],
        speeds_kmh: Sequence[float], grades_pct: Sequence[float],
    ):
        """The engine is running at first."""
        self.plant = plant
        self.train = powertrain
        self.times_s, self.speeds_kmh, self.grades_pct = times_s, speeds_kmh, grades_pct
        self.idle_rpm = self.train.idle_rpm
        self.load_share = 1.0
        self.may_stop = True
        self.in_gear_s = GEAR_HELD_S

    cdef void step(self, double dt_s, bint recuperating) noexcept:
        cdef Plant plant = self.plant
        cdef double power_w = self.follow_trace(dt_s)
        cdef DriveSample now = DriveSample(
            self.speed_kmh / 3.6, 0.0, 0.0, 0.0, False, False, recuperating
        )
        cdef double generator_w
        self.stop_or_start(dt_s)
        plant.load_a = self.load_share * (
            self.train.stopped_load_a if self.stopped else self.train.running_load_a
        )
        self.pedal_pct = self.torque_pct = self.fuel_l_per_h = 0.0
        if not (self.stopped or plant.cranking):
            self.change_gear(power_w, dt_s)
            self.update_engine_speed(power_w, dt_s)
            generator_w = shaft_w(
                &plant.alternator.machine, plant.engine_rpm, plant.voltage_v,
                plant.alternator.current_a, plant.alternator.temp_c,
            )
            self.update_fuel(&now, power_w, generator_w, dt_s)
            add_fuel(&self.totals, plant, &self.train, &now, generator_w, dt_s)
        plant.step(dt_s)
        add_time_and_charge(&self.totals, plant, &now, dt_s)
        self.now = now

    def electricity_g_per_s(self, double voltage_v, double generator_a) -> float:
        """What this output would have cost in the last step. Infinite, if it is not possible."""
        cdef const Alternator* alternator = &self.plant.alternator
        if self.now.engine_rpm == 0.0 or not 0.0 <= generator_a <= alternator.available_a:
            return INFINITY
        return electricity_g_per_s(&self.train, &self.now, shaft_w(
            &alternator.machine, self.now.engine_rpm, voltage_v, generator_a, alternator.temp_c
        ))

    cdef double follow_trace(self, double dt_s) noexcept:
        """The power that the wheels need."""
        self.elapsed_s += dt_s
        while self.row < self.times_s.shape[0] - 2 and self.elapsed_s > self.times_s[self.row + 1]:
            self.row += 1
        cdef Py_ssize_t row = self.row
        cdef double span_s = self.times_s[row + 1] - self.times_s[row]
        cdef double rise_kmh = self.speeds_kmh[row + 1] - self.speeds_kmh[row]
        cdef double share = fmin((self.elapsed_s - self.times_s[row]) / span_s, 1.0)
        self.speed_kmh = self.speeds_kmh[row] + rise_kmh * share
        return wheel_w(
            &self.train, self.speed_kmh / 3.6, rise_kmh / 3.6 / span_s, self.grades_pct[row]
        )

    cdef bint moves_within(self, double ahead_s) noexcept:
        cdef Py_ssize_t row = self.row
        while row < self.times_s.shape[0] - 1 and self.times_s[row] < self.elapsed_s + ahead_s:
            row += 1
            if self.speeds_kmh[row] > 0.0:
                return True
        return self.speed_kmh > 0.0

    cdef void stop_or_start(self, double dt_s) noexcept:
        self.standing_s = self.standing_s + dt_s if self.speed_kmh == 0.0 else 0.0
        if self.stopped and (self.moves_within(RESTARTS_BEFORE_S) or not self.may_stop):
            self.stopped = False
            self.plant.set_starter(True)
        elif (
            self.train.stop_start and self.may_stop and self.standing_s > STOPS_AFTER_S
            and not (self.plant.cranking or self.moves_within(2.0 * RESTARTS_BEFORE_S))
        ):
            self.stopped = True
            self.plant.engine_rpm = 0.0

    cdef inline double geared_rpm(self, int gear) noexcept:
        return 1000.0 * self.speed_kmh / self.train.kmh_per_1000_rpm[gear - 1]

    cdef void change_gear(self, double power_w, double dt_s) noexcept:
        cdef const Powertrain* train = &self.train
        cdef int gear = self.gear
        cdef double full_w = train.full_torque_nm * rad_s(fmax(self.plant.engine_rpm, 1.0))
        cdef double load = fmin(fmax(power_w / full_w, 0.0), 1.0)
        self.in_gear_s += dt_s
        if gear == 0:
            if power_w > 0.0 and self.geared_rpm(1) > PULL_AWAY_FACTOR * self.idle_rpm:
                self.gear = 1
            elif self.geared_rpm(2) > train.upshift_rpm:  # rolling downhill
                self.gear = 2
        elif gear <= 2 and self.geared_rpm(gear) < self.idle_rpm:
            self.gear = 0
        elif self.in_gear_s < GEAR_HELD_S and self.geared_rpm(gear) > self.idle_rpm:
            return
        elif gear > 2 and self.geared_rpm(gear) < train.downshift_rpm:
            self.gear, self.in_gear_s = gear - 1, 0.0
        elif (
            gear < train.gears and self.geared_rpm(gear + 1) > 1.1 * train.downshift_rpm
            and self.geared_rpm(gear)
            > train.upshift_rpm * (1.0 + LATER_UPSHIFT_AT_FULL_LOAD * load)
        ):
            self.gear, self.in_gear_s = gear + 1, 0.0

    cdef void update_engine_speed(self, double power_w, double dt_s) noexcept:
        cdef bint shifting = self.in_gear_s < SHIFT_S
        cdef double wanted_rpm = self.idle_rpm * (PULL_AWAY_FACTOR if power_w > 0.0 else 1.0)
        if self.gear:
            wanted_rpm = fmax(self.geared_rpm(self.gear), self.idle_rpm)
        cdef bint locked = self.gear and not shifting
        cdef double share = 1.0 if locked else low_pass_gain(dt_s, DECLUTCHED_LAG_S)
        self.plant.engine_rpm += (wanted_rpm - self.plant.engine_rpm) * share
        self.clutch = self.train.manual and (shifting or not self.gear and power_w <= 0.0)

    cdef void update_fuel(
        self, DriveSample* now, double power_w, double generator_w, double dt_s
    ) noexcept:
        cdef const Powertrain* train = &self.train
        cdef double engine_rpm = self.plant.engine_rpm
        cdef double own_nm = friction_nm(train, engine_rpm)
        cdef double wanted_nm = power_w / rad_s(engine_rpm)
        wanted_nm *= 1.0 / DRIVELINE_EFFICIENCY if power_w > 0.0 else DRIVELINE_EFFICIENCY
        cdef double overrun_w = -(wanted_nm + own_nm) * rad_s(engine_rpm)
        self.brake = overrun_w > BRAKING_M_S2 * train.mass_kg * now.speed_m_s or not now.speed_m_s

        cdef bint driven = self.gear and not self.clutch and engine_rpm > train.fuel_cut_rpm
        if self.clutch or not driven and wanted_nm < 0.0:
            wanted_nm = 0.0  # the idle governor's
        elif wanted_nm + own_nm > 0.0 and now.speed_m_s:
            self.pedal_pct = fmin(
                MIN_PEDAL_PCT + 100.0 * (wanted_nm + own_nm) / train.full_torque_nm, 100.0
            )
        now.engine_rpm, now.clutch = engine_rpm, self.clutch
        now.indicated_nm = wanted_nm + own_nm

        cdef double shown_nm = now.indicated_nm + generator_w / rad_s(engine_rpm)
        cdef double shown_g_per_s
        if now.indicated_nm > 0.0:
            now.drive_g_per_s = fuel_g_per_s(train, engine_rpm, now.indicated_nm)
            shown_g_per_s = self.released_g_per_s = fuel_g_per_s(train, engine_rpm, shown_nm)
            self.released_s = 0.0
            self.torque_pct = fmin(100.0 * shown_nm / train.full_torque_nm, 100.0)
        else:
            self.released_s += dt_s
            now.fuel_cut = self.released_s >= FUEL_CUT_DELAY_S
            shown_g_per_s = now.drive_g_per_s = (
                self.released_g_per_s * fmax(1.0 - self.released_s / FUEL_CUT_DELAY_S, 0.0) ** 2
            )
        self.fuel_l_per_h = 3600.0 * shown_g_per_s / G_PER_L
