array: {elements: 8, bits: 3}
noise_dbm: 0
users:
  - {name: only, max_power_dbm: 0, min_rate: 3, paths: [{gain: 1, omega: 0}]}
