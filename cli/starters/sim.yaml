driver:
  type: sim

sim:                        # the simulator's truth, which the controller cannot see
  seed: 0
  readings: complex         # complex, power or none
  # flaws: {phase_offset_deg: 180, gain_spread_db: 1, bit_phase_deg: 3, dead: [11]}
