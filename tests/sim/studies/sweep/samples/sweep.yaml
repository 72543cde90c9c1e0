version: 1
base: bench.yaml
mode: loop
cycles: 2
seeds: 1
vary:
  array.elements: {from: 3, to: 15, step: 12}
  users[*].min_rate: [1]
