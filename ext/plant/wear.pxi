# How much of its life the battery uses, by four causes. They add up, and do not feed back into
# the plant. Apart from Faraday's law, every figure is an assumption for a vehicle's battery.

# Cycling: it gives this many capacities at a quarter discharged, twice as many when nearly full,
# and two thirds as many at half.
cdef const double LIFE_TURNOVERS = 300.0
cdef const double CYCLING_WHEN_FULL = 0.5
cdef const double CYCLING_PER_DEPTH = 2.0

# Grid corrosion: this long at 25 °C and at most a float voltage. Either step halves it.
cdef const double CORROSION_YEARS = 10.0
cdef const double CORROSION_FROM_V_PER_CELL = 2.25
cdef const double CORROSION_DOUBLES_V_PER_CELL = 0.075
cdef const double CORROSION_DOUBLES_K = 10.0

# Sulphation goes with the depth squared, and doubles in the first month after a full charge. At
# half charge with a full charge each month, the battery lasts two years.
cdef const double SULPHATION_YEARS = 0.75
cdef const double SULPHATION_DOUBLES_S = 30.0 * 86400.0
cdef const double SULPHATE_DISSOLVED_SOC = 0.97

cdef const double WATER_G_PER_AH = 0.336  # of gassing current, in each cell
cdef const double SPARE_WATER_G_PER_AH = 3.0  # of capacity

cdef const double YEAR_S = 365.25 * 86400.0


cdef struct Wear:  # shares of the whole life
    double cycling, corrosion, sulphation, water_loss


cdef Wear wear_per_s(
    const Block* block, double cell_v, double current_a, double since_full_s
) noexcept nogil:
    cdef double depth = 1.0 - block.soc, nameplate_as = 3600.0 * block.nameplate_ah
    cdef double doublings = (block.temp_c - 25.0) / CORROSION_DOUBLES_K + (
        fmax(cell_v - CORROSION_FROM_V_PER_CELL, 0.0) / CORROSION_DOUBLES_V_PER_CELL
    )
    cdef double vented_a = block.gas_a * (1.0 - block.model.recombination)
    return Wear(
        fmax(-current_a, 0.0) * (CYCLING_WHEN_FULL + CYCLING_PER_DEPTH * depth)
        / (LIFE_TURNOVERS * nameplate_as),
        exp(M_LN2 * doublings) / (CORROSION_YEARS * YEAR_S),
        depth * depth * (1.0 + since_full_s / SULPHATION_DOUBLES_S) / (SULPHATION_YEARS * YEAR_S),
        vented_a * WATER_G_PER_AH / (SPARE_WATER_G_PER_AH * nameplate_as),
    )


@cython.final
cdef class WearCounter:
    cdef readonly Wear used
    cdef double since_full_s

    cdef void count(self, Plant plant, double dt_s) noexcept:
        cdef const Block* block = emptiest_block(&plant.battery)
        cdef double cell_v = block_v(block, plant.current_a) / block.cells
        self.since_full_s = (self.since_full_s + dt_s) * (block.soc < SULPHATE_DISSOLVED_SOC)
        cdef Wear rate = wear_per_s(block, cell_v, plant.current_a, self.since_full_s)
        self.used.cycling += rate.cycling * dt_s
        self.used.corrosion += rate.corrosion * dt_s
        self.used.sulphation += rate.sulphation * dt_s
        self.used.water_loss += rate.water_loss * dt_s

    def parked_per_s(self, Plant plant not None) -> float:
        """At its present SOC and temperature, half a month after a full charge."""
        cdef Wear rate = wear_per_s(
            emptiest_block(&plant.battery), 0.0, 0.0, SULPHATION_DOUBLES_S / 2.0
        )
        return rate.corrosion + rate.sulphation
