# The bench that `beamloop run` uses when it is given no configuration.
array: {elements: 32, bits: 6}
noise_dbm: 0
users:
  - {name: near, max_power_dbm: 20, min_rate: 3}
  - {name: far, max_power_dbm: 20, min_rate: 3}
sim:
  seed: 1
  motion: {omega_per_s: 0.025, doppler_hz: 0.16}
  flaws: {phase_offset_deg: 30, gain_spread_db: 1, bit_phase_deg: 2, bit_gain_db: 0.2, dead: [11]}
